"""Loads part of a prompt's state from the projections, and saves the state that `evolve` derives from new events."""

from collections.abc import Iterable, Sequence
from typing import Any

from sqlmodel import Session, col, select, update

from domain.common.version_numbers import is_prerelease, sort_key
from domain.lifecycle.evolve import evolve
from domain.lifecycle.load_scope import LoadScope
from domain.lifecycle.state import Experiment, PromptState, Release, Version
from domain.rollout.pins import Pin
from store.db.dialects import insert_missing, upsert
from store.db.tables.log import EventRow
from store.db.tables.projections import ExperimentRow, LayerRow, PinChangeRow, PinRow, PromptRow, ReleaseRow, VersionRow
from store.eventlog import log


def load_head(session: Session, prompt: str) -> tuple[PromptState, int]:
    """Returns a prompt's state without versions, releases or experiments, and the length of the prompt's stream."""
    row = session.exec(select(PromptRow.data, PromptRow.position).where(PromptRow.name == prompt)).first()
    if row is None:
        return PromptState(name=prompt), 0
    pins = session.exec(select(PinRow.env, PinRow.data).where(PinRow.prompt == prompt))
    state = PromptState.model_validate_json(row[0])
    return state.but(pins={env: Pin.model_validate_json(data) for env, data in pins}), row[1]


def load_scope(session: Session, state: PromptState, scope: LoadScope) -> PromptState:
    releases = _releases(session, state.name, {*scope.releases, state.open_release})
    numbers = {*scope.versions, *(release.version for release in releases.values())}
    experiments = _experiments(session, state.name, {*scope.experiments, state.open_experiment})
    numbers |= {variant.version for experiment in experiments.values() for variant in experiment.variants}
    if scope.neighbours:
        numbers |= _neighbours(session, state.name, scope.versions)
    query = select(VersionRow.data).where(VersionRow.prompt == state.name, col(VersionRow.number).in_(numbers))
    versions = {version.number: version for version in map(Version.model_validate_json, session.exec(query))}
    releases |= _releases(session, state.name, {version.promoted_by for version in versions.values()} - releases.keys())
    return state.but(versions=versions, releases=releases, experiments=experiments)


def _releases(session: Session, prompt: str, ids: set[str | None]) -> dict[str, Release]:
    return {found.id: found for found in map(Release.model_validate_json, _data(session, ReleaseRow, prompt, ids))}


def _experiments(session: Session, prompt: str, ids: set[str | None]) -> dict[str, Experiment]:
    rows = _data(session, ExperimentRow, prompt, ids)
    return {found.id: found for found in map(Experiment.model_validate_json, rows)}


def _data(session: Session, table: type[ReleaseRow | ExperimentRow], prompt: str, ids: set[str | None]) -> list[str]:
    if not (ids := ids - {None}):
        return []
    rows = session.exec(select(table.prompt, table.data).where(col(table.id).in_(ids)))
    return [data for owner, data in rows if owner == prompt]


def _neighbours(session: Session, prompt: str, numbers: Iterable[str]) -> set[str]:
    key, one_version = col(VersionRow.sort_key), select(VersionRow.number).where(VersionRow.prompt == prompt).limit(1)
    queries = []
    for kind in (one_version, one_version.where(~col(VersionRow.prerelease))):
        queries.append(kind.order_by(key.desc()))
        for bound in map(sort_key, numbers):
            queries += [kind.where(key < bound).order_by(key.desc()), kind.where(key >= bound).order_by(key)]
    return {number for query in queries for number in session.exec(query)}


def project(session: Session, before: PromptState, rows: Sequence[EventRow]) -> PromptState:
    """Applies events of one prompt's stream to its state, saves what changed, and returns the new state."""
    state, started, pins, changes = before, {}, {}, []
    for row in rows:
        previous, state = state, evolve(state, log.decode(row))
        if state.open_release not in (None, previous.open_release):
            started[state.open_release] = row.seq
        if state.open_experiment not in (None, previous.open_experiment):
            started[state.open_experiment] = row.seq
        for env, pin in state.pins.items():
            if pin != previous.pins.get(env):
                pin_key = {"prompt": state.name, "env": env, "seq": row.seq}
                pins[env] = pin_key | {"data": pin.model_dump_json()}
                if served(pin) != served(previous.pin(env)):
                    changes.append(pin_key | {"at": row.at} | served(pin))

    head = state.model_dump_json(exclude={"pins", "versions", "releases", "experiments"})
    upsert(session, PromptRow, [{"name": state.name, "position": rows[-1].position, "data": head}])
    upsert(session, PinRow, list(pins.values()))
    insert_missing(session, PinChangeRow, changes)
    versions = [version for number, version in state.versions.items() if version is not before.versions.get(number)]
    upsert(session, VersionRow, [_version_row(state.name, version) for version in versions])
    insert_missing(session, LayerRow, [row for version in versions for row in _layer_rows(state.name, version)])
    for release in state.releases.values():
        if release is not before.releases.get(release.id):
            _save(session, ReleaseRow, state.name, release, started.get(release.id), version=release.version)
    for experiment in state.experiments.values():
        if experiment is not before.experiments.get(experiment.id):
            needed = experiment.needs_a_workflow
            _save(session, ExperimentRow, state.name, experiment, started.get(experiment.id), needs_a_workflow=needed)
    return state


def served(pin: Pin) -> dict[str, Any]:
    candidate, fell_back = pin.candidate, pin.outage is not None and pin.outage.fell_back
    return {
        "version": pin.stable(),
        "candidate": candidate.version if candidate else None,
        "weight": candidate.weight if candidate and not fell_back else 0,
        "variants": dict.fromkeys(pin.variants(), 0) if fell_back else pin.variants(),
    }


def _version_row(prompt: str, version: Version) -> dict[str, Any]:
    return {
        "prompt": prompt,
        "number": version.number,
        "sort_key": sort_key(version.number),
        "serial": version.serial,
        "prerelease": is_prerelease(version.number),
        "deprecated": version.deprecated is not None,
        "ever_served_in": " ".join(version.ever_served_in),
        "about": version.about.model_dump_json(),
        "data": version.model_dump_json(),
    }


def _layer_rows(prompt: str, version: Version) -> list[dict[str, str]]:
    included = {(layer.name, layer.version) for layer in version.about.layers}
    return [{"layer": name, "layer_number": at, "prompt": prompt, "number": version.number} for name, at in included]


def _save(
    session: Session,
    table: type[ReleaseRow | ExperimentRow],
    prompt: str,
    value: Release | Experiment,
    started_seq: int | None,
    **columns: Any,
) -> None:
    """Inserts or updates a release or an experiment. `started_seq` is given only for a new row."""
    columns |= {"state": value.state, "data": value.model_dump_json()}
    if started_seq is None:
        session.exec(update(table).where(col(table.id) == value.id).values(columns))
    else:
        insert_missing(session, table, [{"id": value.id, "prompt": prompt, "started_seq": started_seq} | columns])
