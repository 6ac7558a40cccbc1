"""Tests scores that arrive before their calls, and ids that name a call beyond a token's limits."""

import asyncio
import threading
from datetime import UTC, datetime, timedelta

import pytest
from sqlmodel import select, update

from domain.traffic.reports import CallReport, ScoreReport
from promptramp._core.routing import hash_of
from store.db.tables.traffic import PendingScoreRow, ScoreRow
from store.traffic import ingest, pending_scores
from tests.support.canaries import capture, report
from tests.support.marks import on_both_databases
from tests.support.story import NAME
from tests.support.traffic import ago, call, rows, score, send, stats

pytestmark = on_both_databases


def thumbs(call_id, value):
    return {"call": call_id, "name": "thumbs_up", "value": value}


def test_an_early_score_counts_only_if_its_token_covers_the_call(api):
    api.pin("1.0.0")
    own = api.token("own", "app", prefix=NAME, env="prod")
    report(api, "scores", [thumbs("rated", 1)], own)
    for number, limits in enumerate([{"prefix": "other/"}, {"env": "staging"}]):
        foreign = api.token(f"foreign-{number}", "app", **limits)
        assert report(api, "scores", [thumbs("rated", 0), thumbs("unrated", 0)], foreign)["accepted"] == 2
    assert rows(api, "scores") == []

    send(api, call(id="rated"), call(id="unrated"))

    assert stats(api)["1.0.0"]["scores"] == {"thumbs_up": {"count": 1, "mean": 1}}
    assert rows(api, "pending_scores") == []


def test_an_early_score_is_not_stored_outside_its_range_nor_with_its_comment(api):
    api.policy(metrics={"thumbs_up": {}})
    score(api, "a", 7)
    score(api, "b", 1, comment="secret")
    assert "secret" not in repr(rows(api, "pending_scores"))

    send(api, call(id="a"), call(id="b"))

    assert [(row.call, row.comment) for row in rows(api, "scores")] == [("b", None)]


@pytest.mark.parametrize("first", ["call", "score"])
async def test_a_score_and_its_call_that_are_stored_at_once_find_each_other(database, first):
    steps = {
        "call": lambda session: ingest.add_calls(session, [CallReport(**call(id="a"))]),
        "score": lambda session: ingest.add_scores(session, [ScoreReport(**thumbs("a", 1))], datetime.now(UTC)),
    }
    written, commit = threading.Event(), threading.Event()

    def held_open(session):
        steps.pop(first)(session)
        written.set()
        assert commit.wait(30)

    def waits_for_a_lock(session):
        blocked = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
        return database.url.get_backend_name() == "sqlite" or session.connection().exec_driver_sql(blocked).first()

    one = asyncio.create_task(database.write(held_open))
    await asyncio.to_thread(written.wait, 30)
    other = asyncio.create_task(database.write(*steps.values()))
    while not (other.done() or await database.read(waits_for_a_lock)):
        pass
    commit.set()
    await asyncio.gather(one, other)

    assert await database.read(lambda session: session.exec(select(ScoreRow.call)).all()) == ["a"]


def test_waiting_scores_are_limited_for_each_kind_of_token_and_old_ones_give_way(api, monkeypatch):
    monkeypatch.setattr(pending_scores, "MAX_PENDING_SCORES", 2)
    limited, batch = api.token("limited", "app", prefix="other/"), [thumbs(call_id, 1) for call_id in "abc"]

    for _ in range(2):
        (refusal,) = report(api, "scores", batch, limited)["refused"]
        assert (refusal["index"], "limit of 2 scores" in refusal["reason"]) == (2, True)
    assert score(api, "d", 1)["accepted"] == 1

    aged = update(PendingScoreRow).values(arrived_at=datetime.now(UTC) - timedelta(days=2))
    api.run(api.database.write(lambda session: session.connection().execute(aged).rowcount))
    assert report(api, "scores", batch[2:], limited)["accepted"] == 1
    assert sorted(row.call for row in rows(api, "pending_scores")) == ["c", "d"]


def test_a_prompt_has_a_limit_on_score_names_and_declared_names_always_fit(api):
    api.policy(metrics={"thumbs_up": {}})
    (called,) = send(api, call())

    (refusal,) = report(api, "scores", [{"call": called, "name": f"n{n}", "value": 1} for n in range(101)])["refused"]

    assert (refusal["index"], "limit of 100 score names" in refusal["reason"]) == (100, True)
    assert [score(api, called, 0, name)["accepted"] for name in ("thumbs_up", "n0", "n100")] == [1, 1, 0]


def test_a_score_from_a_clock_that_is_ahead_can_be_replaced(api):
    (called,) = send(api, call())
    score(api, called, 1, at=ago(days=-300))
    score(api, called, 0)

    assert [row.value for row in rows(api, "scores")] == [0]


def test_a_call_whose_id_another_prompt_has_is_refused(api):
    send(api, call(id="a"))

    receipt = report(api, "calls", [call(id="a"), call(id="a", prompt="other/prompt"), call(id="a", env="dev")])

    assert [refusal["index"] for refusal in receipt["refused"]] == [1, 2]


def test_a_capture_that_names_another_environment_s_call_has_no_effect_on_that_call(api):
    api.policy(capture={"rate": 1})
    capture(api, 1, env="dev", key_hash=hash_of("intruder"))
    send(api, call("user", id="c000"))
    assert not api.get("/v1/calls/c000")["captured"]

    capture(api, 1, key_hash=hash_of("user"))
    erased = api.post("/v1/erasures", {"key_hash": hash_of("intruder")})

    assert erased == {"calls": 0, "scores": 0, "captures": 1}
    assert api.get("/v1/calls/c000")["captured"]
