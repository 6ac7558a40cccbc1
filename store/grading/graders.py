"""Records the grader of each release and experiment, so that every worker uses the same one throughout."""

from sqlmodel import Session, col, exists, select, update

from domain.lifecycle.state import OPEN_STATES
from domain.prompts.content import Content
from store.db.dialects import insert_missing
from store.db.tables.grading import GraderRow
from store.db.tables.projections import ExperimentRow, ReleaseRow


def lacking_one(session: Session) -> list[str]:
    """Returns the open releases and experiments that mention a rubric, and have no grader yet."""
    found: list[str] = []
    for table, is_open in (
        (ReleaseRow, col(ReleaseRow.state).in_(OPEN_STATES)),
        (ExperimentRow, col(ExperimentRow.needs_a_workflow)),
    ):
        recorded = exists().where(col(GraderRow.owner) == table.id)
        found += session.exec(select(table.id).where(is_open, col(table.data).contains('{"judge":"'), ~recorded))
    return found


def find(session: Session, owner: str) -> GraderRow | None:
    return session.exec(select(GraderRow).where(GraderRow.owner == owner)).first()


def content_of(session: Session, owner: str) -> Content | None:
    return Content.model_validate_json(row.content) if (row := find(session, owner)) else None


def record(session: Session, owner: str, content: Content) -> None:
    """Records a grader, unless another worker has."""
    insert_missing(session, GraderRow, [{"owner": owner, "content": content.model_dump_json(), "calls": 0, "spend": 0}])


def set_problem(session: Session, owner: str, problem: str | None) -> None:
    changed = col(GraderRow.owner) == owner, col(GraderRow.problem).is_distinct_from(problem)
    session.connection().execute(update(GraderRow).where(*changed).values(problem=problem))
