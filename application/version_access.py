"""Finds the versions that the caller's token may read, and that the caller's program can serve."""

from sqlmodel import Session

from domain.common.errors import Conflict, Forbidden, NotFound
from domain.common.names import ENVS, Ref
from domain.lifecycle.authorization import Caller
from domain.lifecycle.state import Version
from domain.rollout.older_clients import lacking
from promptramp._core.capabilities import HEADER, Features
from store.registry import catalog, feed


def readable_version(session: Session, caller: Caller, ref: Ref) -> Version:
    if (envs := caller.reads_only_served_in) is None:
        return catalog.version(session, ref)
    if ref.selector in ENVS:
        caller.require_env(ref.selector)
    if found := catalog.find_version(session, ref, envs):
        return found
    if ref.selector in ENVS:
        raise NotFound(f"{ref.selector} serves no version of {ref.prompt}.")
    if catalog.find_version(session, ref):
        where = caller.env or "an environment"
        raise Forbidden(f"An app's token reads only what {where} has served, and {ref} is not among that.")
    raise no_such_version(caller, ref.prompt, "that is not deprecated" if ref.selector == "latest" else ref.selector)


def servable_version(session: Session, caller: Caller, ref: Ref, features: Features) -> Version:
    """Returns the version for a client with these features, or refuses a version that the client would misread.

    For `@latest` or an environment, an app gets the last version that it can serve. A person is refused instead, since
    an older CLI would show or evaluate that version as if it were the current one.
    """
    version = readable_version(session, caller, ref)
    if not (lacks := lacking(features, version.content)):
        return version
    names = ", ".join(sorted(lacks))
    refusal = (
        f"{ref.prompt} {version.number} uses features that this client lacks: {names}. Upgrade promptramp. "
        f'A program of your own that handles them sends the header "{HEADER}: {names}".'
    )
    if caller.reads_only_served_in is None or ref.selector not in (*ENVS, "latest"):
        raise Conflict(refusal)
    if earlier := _last_servable(session, caller, ref, features):
        return earlier
    # A 404 makes the SDK drop the version that it holds, which may have been deprecated.
    raise NotFound(refusal)


def _last_servable(session: Session, caller: Caller, ref: Ref, features: Features) -> Version | None:
    if ref.selector in ENVS:
        pin = catalog.prompt(session, ref.prompt).pin(ref.selector)
        number = feed.pin_for(session, ref.prompt, pin, features).stable()
        return catalog.version(session, Ref(ref.prompt, number)) if number else None
    # Only versions that have been stable and were not rolled back, since the app did not ask for this version.
    envs = set(caller.reads_only_served_in or ())
    served = catalog.versions(session, ref.prompt, caller.reads_only_served_in)
    usable = [v for v in served if envs & set(v.stable_in) and not v.deprecated and not lacking(features, v.content)]
    return next(reversed([v for v in usable if "-" not in v.number] or usable), None)


def readable_versions(session: Session, caller: Caller, prompt: str) -> list[Version]:
    if (envs := caller.reads_only_served_in) is None:
        return catalog.versions(session, catalog.prompt(session, prompt).name)
    if found := catalog.versions(session, prompt, envs):
        return found
    raise no_such_version(caller, prompt, "at all")


def no_such_version(caller: Caller, prompt: str, which: str | int) -> NotFound:
    if caller.reads_only_served_in is None:
        return NotFound(f"{prompt} has no version {which}.")
    where = caller.env or "an environment"
    return NotFound(
        f"This app's token reads only what {where} has served. Among that, {prompt} has no version {which}."
    )
