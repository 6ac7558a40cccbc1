"""Finds the versions that the caller's token may read.

An app gets the same answer for a draft as for something that does not exist, so that it learns nothing of drafts.
"""

from sqlmodel import Session

from domain.common.errors import NotFound
from domain.common.names import ENVS, Ref
from domain.lifecycle.authorization import Caller
from domain.lifecycle.state import Version
from store.registry import catalog


def readable_version(session: Session, caller: Caller, ref: Ref) -> Version:
    if (envs := caller.reads_only_served_in) is None:
        return catalog.version(session, ref)
    if ref.selector in ENVS:
        caller.require_env(ref.selector)
    if found := catalog.find_version(session, ref, envs):
        return found
    if ref.selector in ENVS:
        raise NotFound(f"{ref.selector} serves no version of {ref.prompt}.")
    raise no_such_version(caller, ref.prompt, "that is not deprecated" if ref.selector == "latest" else ref.selector)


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
