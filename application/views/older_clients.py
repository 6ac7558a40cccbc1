"""Builds the warning that recently seen apps cannot serve a release or an experiment."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from pydantic import BaseModel, ConfigDict
from sqlmodel import Session

from domain.common.names import Env, Ref
from domain.lifecycle.state import Experiment, PromptState, Release
from domain.rollout.older_clients import lacking
from promptramp._core.routing import major_of
from store.access import clients
from store.registry import catalog, feed


class OlderClient(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    env: Env
    actor: str
    prefix: str
    sdk_version: str | None
    """Null for the 0.1.0 SDK, and for a program that states no version."""
    last_seen: datetime
    """Up to five minutes behind."""
    lacks: list[str]
    stays_on: str | None
    """Null if the environment has no version of the prompt that the client can serve."""
    summary: str


class OlderClients(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    clients: list[OlderClient]
    no_traffic: str | None
    """Set when no client that was seen in prod can take part in the canary or the experiment."""


def for_release(session: Session, state: PromptState, release: Release) -> OlderClients | None:
    if not (release.is_open or (release.state == "prod" and release.version in state.pin("prod").stables())):
        return None
    has_canary = release.is_open and bool(release.terms.policy.canary.steps)
    control = state.pin("prod").stable(major_of(release.version)) if has_canary else None
    in_prod = list(_seen(session, state, "prod", [release.version], control, "canary"))
    in_staging = _seen(session, state, "staging", [release.version], None, "canary") if release.is_open else ()
    return _warning(in_prod, list(in_staging), "canary" if control else None)


def for_experiment(session: Session, state: PromptState, experiment: Experiment) -> OlderClients | None:
    versions = [variant.version for variant in experiment.remaining]
    if not (experiment.is_open and versions):
        return None
    return _warning(list(_seen(session, state, "prod", versions, experiment.control, "experiment")), [], "experiment")


def _warning(
    in_prod: Sequence[OlderClient | None], elsewhere: Sequence[OlderClient | None], comparison: str | None
) -> OlderClients | None:
    older = [client for client in (*in_prod, *elsewhere) if client]
    no_traffic = f"The {comparison} gets no traffic until an app in prod has a newer SDK."
    is_starved = comparison and in_prod and all(in_prod)
    return OlderClients(clients=older, no_traffic=no_traffic if is_starved else None) if older else None


def _seen(
    session: Session, state: PromptState, env: Env, versions: list[str], control: str | None, comparison: str
) -> Iterator[OlderClient | None]:
    """Yields each recently seen client, or None for a client that can serve the versions and the control."""
    rows = clients.recent(session, env, state.name)
    arms = [*versions, *([control] if control else [])] if rows else []
    contents = {number: catalog.version(session, Ref(state.name, number)).content for number in arms}
    for row in rows:
        features = frozenset(row.features.split())
        gaps = {number: gap for number, content in contents.items() if (gap := lacking(features, content))}
        if not gaps:
            yield None
            continue
        pin = feed.pin_for(session, state.name, state.pin(env), features)
        stays_on = pin.stable(major_of(control or versions[0]))
        needs = ", and ".join(f"{', '.join(sorted(gap))} for {number}" for number, gap in gaps.items())
        outcome = f"stay on {stays_on}" if stays_on else "get no version of this prompt"
        absence = f", and take no part in the {comparison}" if control else ""
        yield OlderClient(
            **row.model_dump(exclude={"features"}),
            lacks=sorted(frozenset().union(*gaps.values())),
            stays_on=stays_on,
            summary=f"Apps in {env} with {row.actor}'s token have an older SDK, which lacks {needs}. "
            f"They {outcome}{absence}.",
        )
