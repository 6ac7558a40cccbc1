"""Stores and loads suites by content hash."""

import json
from base64 import b64decode, b64encode
from collections.abc import Iterable, Iterator, Sequence

from pydantic import TypeAdapter
from sqlmodel import Session, SQLModel, col, select

from domain.common.errors import NotFound
from domain.evals.checks import Check
from domain.evals.suite import Case, Suite, SuiteChanges, suite_changes, suite_hash
from domain.lifecycle.events import SuiteRecorded
from domain.lifecycle.state import SuiteRef
from store.db.dialects import Row
from store.db.tables.log import CaseFileRow, CaseRow, EventRow, SuiteFileRow, SuiteRow

_CHECKS = TypeAdapter(tuple[Check, ...])
_CASES_PER_TRANSACTION, _BYTES_PER_TRANSACTION = 500, 2_000_000


def rows_to_save(suite: Suite) -> tuple[SuiteRef, list[tuple[type[SQLModel], list[Row]]]]:
    """Returns a suite's reference, and its rows in batches that each take a short transaction.

    The suite's own row is last, so it exists only once all its cases and files do. Repeating a batch is harmless.
    """
    fingerprints = suite.fingerprints()
    saved = SuiteRef(hash=suite_hash(fingerprints), cases=len(suite.cases))
    batches: list[list[Row]] = [[]]
    size = 0
    for index, (case, digest) in enumerate(zip(suite.cases, fingerprints, strict=True)):
        if len(batches[-1]) >= _CASES_PER_TRANSACTION or size >= _BYTES_PER_TRANSACTION:
            batches.append([])
            size = 0
        size += len(data := case.model_dump_json())
        batches[-1].append({"suite": saved.hash, "position": index, "id": case.id, "fingerprint": digest, "data": data})
    checks = json.dumps([check.model_dump(mode="json") for check in suite.checks])
    own_row = {"hash": saved.hash, "cases": saved.cases, "checks": checks}
    return saved, [*((CaseRow, batch) for batch in batches), *_file_rows(suite, saved.hash), (SuiteRow, [own_row])]


def _file_rows(suite: Suite, content_hash: str) -> Iterator[tuple[type[SQLModel], list[Row]]]:
    for file in {file for case in suite.cases for file in case.files.values()}:
        yield CaseFileRow, [file.model_dump() | {"data": b64decode(suite.files[file.hash])}]
        yield SuiteFileRow, [{"suite": content_hash, "file": file.hash}]


def exists(session: Session, content_hash: str) -> bool:
    return session.get(SuiteRow, content_hash) is not None


def _row(session: Session, content_hash: str) -> SuiteRow:
    if (row := session.get(SuiteRow, content_hash)) is None:
        raise NotFound(f"There is no suite {content_hash}. Upload it to /v1/suites.")
    return row


def reference(session: Session, content_hash: str) -> SuiteRef:
    return SuiteRef(hash=content_hash, cases=_row(session, content_hash).cases)


def load(session: Session, content_hash: str) -> Suite:
    checks = json.loads(_row(session, content_hash).checks)
    rows = session.exec(select(CaseRow.data).where(CaseRow.suite == content_hash).order_by(col(CaseRow.position)))
    loaded = tuple(map(Case.model_validate_json, rows))
    # The suite was validated as a whole when it was saved.
    return Suite.model_construct(checks=_CHECKS.validate_python(checks), cases=loaded, files=files_of(session, loaded))


def files_of(session: Session, stored: Iterable[Case]) -> dict[str, str]:
    """Returns the files that stored cases name, as base64 by hash."""
    hashes = sorted({file.hash for case in stored for file in case.files.values()})
    return {digest: b64encode(session.get_one(CaseFileRow, digest).data).decode() for digest in hashes}


def file_of_prompt(session: Session, prompt: str, file_hash: str) -> tuple[str, bytes]:
    """Returns a file's media type and bytes, if a suite that the prompt has ever had names the file."""
    holders = set(session.exec(select(SuiteFileRow.suite).where(SuiteFileRow.file == file_hash)))
    recorded = session.exec(select(EventRow.data).where(EventRow.prompt == prompt, EventRow.type == SuiteRecorded.type))
    if holders.isdisjoint(SuiteRecorded.model_validate_json(data).suite.hash for data in recorded.all()):
        raise NotFound(f"No suite of {prompt} has the file {file_hash}.")
    row = session.get_one(CaseFileRow, file_hash)
    return row.media_type, row.data


def cases(session: Session, content_hash: str, ids: Sequence[str]) -> list[Case]:
    query = select(CaseRow.data).where(CaseRow.suite == _row(session, content_hash).hash, col(CaseRow.id).in_(ids))
    return [Case.model_validate_json(data) for data in session.exec(query.order_by(col(CaseRow.position)))]


def changes(session: Session, before: str, after: str) -> SuiteChanges:
    def fingerprints(content_hash: str) -> dict[str, str]:
        query = select(CaseRow.id, CaseRow.fingerprint).where(CaseRow.suite == content_hash)
        return dict(session.exec(query.order_by(col(CaseRow.position))).all())

    return SuiteChanges() if before == after else suite_changes(fingerprints(before), fingerprints(after))
