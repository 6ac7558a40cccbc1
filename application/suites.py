"""Stores and reads eval suites, which are addressed by their hash."""

from application import bulk_work
from application.context import Context
from domain.common.names import check_prompt_name
from domain.evals.suite import Case, Suite
from domain.lifecycle.state import SuiteRef
from store.db.dialects import insert_missing
from store.registry import audit, suites


async def upload_suite(context: Context, suite: Suite) -> SuiteRef:
    """Store a suite in short transactions, since on SQLite a command waits for the transaction in progress."""
    database = context.database.pool("bulk")
    reference, transactions = await bulk_work.compute(suites.rows_to_save, suite)
    if not await context.database.read(suites.exists, reference.hash):
        for table, rows in transactions:
            await database.write(insert_missing, table, rows)
    return reference


async def get_suite(context: Context, suite_hash: str) -> Suite:
    return await context.database.read(suites.load, suite_hash)


async def first_cases(context: Context, suite_hash: str, limit: int) -> Suite:
    """Read the suite with only its first `limit` cases."""
    return await context.database.read(audit.first_cases, suite_hash, limit)


async def with_files(context: Context, suite: Suite) -> Suite:
    """Add the bytes of the files, which `first_cases` leaves out."""
    return suite.but(files=await context.database.read(suites.files_of, suite.cases))


async def get_file(context: Context, prompt: str, file_hash: str) -> tuple[str, bytes]:
    """Read the media type and bytes of a file in one of a prompt's suites."""
    context.caller.require_prompt(check_prompt_name(prompt))
    return await context.database.read(suites.file_of_prompt, prompt, file_hash)


async def cases_by_id(context: Context, suite_hash: str, ids: list[str]) -> dict[str, Case]:
    return {case.id: case for case in await context.database.read(suites.cases, suite_hash, ids)}
