"""Tests that every transaction locks calls in one order, which rules out a deadlock on PostgreSQL."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import text
from sqlmodel import Session

from promptramp._core.routing import hash_of
from store import retention
from store.grading.new_samples import locked_calls
from store.traffic import erasure
from tests.support.story import NAME
from tests.support.traffic import call, send
from tests.support.waiting import eventually

IDS = ["b", "a"]


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
@pytest.mark.parametrize(
    "work",
    [
        lambda session: erasure.erase(session, hash_of("user"), IDS),
        lambda session: retention.remove_calls(session, NAME, IDS),
        lambda session: locked_calls(session, IDS),
    ],
    ids=["erasure", "retention", "grading"],
)
def test_the_lowest_id_is_locked_first_whatever_the_tables_order(api, work):
    api.pin("1.0.0")
    for call_id in IDS:
        send(api, call("user", id=call_id))

    def by_a_table_scan():
        with Session(api.database.engine) as session:
            session.connection().execute(text("SET LOCAL enable_indexscan = off"))
            work(session)

    def is_held(call_id):
        with api.database.engine.connect() as other:
            return not other.execute(text(f"SELECT id FROM calls WHERE id = '{call_id}' FOR UPDATE SKIP LOCKED")).all()

    with ThreadPoolExecutor() as threads, api.database.engine.connect() as blocker:
        blocker.execute(text("SELECT id FROM calls WHERE id = 'b' FOR UPDATE"))
        blocked = threads.submit(by_a_table_scan)
        eventually(lambda: is_held("a"))
    blocked.result()
