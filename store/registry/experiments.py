"""Reads experiments from the projections."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlmodel import Session, col, select

from domain.common.errors import NotFound
from domain.lifecycle.state import Experiment
from store.db.tables.projections import ExperimentRow
from store.registry import catalog

ID_PREFIX = "exp_"

_NEWEST_FIRST = select(ExperimentRow.prompt, ExperimentRow.data).order_by(col(ExperimentRow.started_seq).desc())


class FoundExperiment(NamedTuple):
    prompt: str
    experiment: Experiment


def find(session: Session, id_or_prompt: str) -> FoundExperiment:
    """Returns the experiment with this id, or the newest experiment of the prompt with this name."""
    for column in (ExperimentRow.id, ExperimentRow.prompt):
        if row := session.exec(_NEWEST_FIRST.where(column == id_or_prompt).limit(1)).first():
            return _found(*row)
    if id_or_prompt.startswith(ID_PREFIX):
        raise NotFound(f"There is no experiment {id_or_prompt}.")
    catalog.prompt(session, id_or_prompt)
    raise NotFound(f"{id_or_prompt} has no experiment yet. `promptramp experiment start` begins one.")


def newest(
    session: Session, name: str | None = None, states: Sequence[str] = (), limit: int | None = None, prefix: str = ""
) -> list[FoundExperiment]:
    query = _NEWEST_FIRST.limit(limit)
    if name is not None:
        query = query.where(ExperimentRow.prompt == catalog.prompt(session, name).name)
    if prefix:
        query = query.where(col(ExperimentRow.prompt).startswith(prefix, autoescape=True))
    if states:
        query = query.where(col(ExperimentRow.state).in_(states))
    return [_found(*row) for row in session.exec(query)]


def needing_workflow(session: Session) -> list[FoundExperiment]:
    """Returns the experiments that are open, or whose results have yet to be logged."""
    return [_found(*row) for row in session.exec(_NEWEST_FIRST.where(col(ExperimentRow.needs_a_workflow)))]


def _found(prompt: str, data: str) -> FoundExperiment:
    return FoundExperiment(prompt, Experiment.model_validate_json(data))
