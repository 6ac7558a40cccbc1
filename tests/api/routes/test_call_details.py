"""Tests cancellations, first tokens, cached tokens, breakdowns and starts, from the report to `stats` and `status`."""

import csv
import io
import json
from datetime import UTC, datetime, timedelta

import pytest
from pydantic import ValidationError

from cli.render import stats_csv
from cli.render.breakdowns import arm_calls
from domain.analysis.canary import analyze_canary
from domain.rollout.policy import Policy
from promptramp._core.routing import hash_of
from store import retention
from store.analysis import observations
from store.registry import catalog
from tests.support.canaries import routed
from tests.support.marks import on_both_databases
from tests.support.story import NAME
from tests.support.traffic import call, rows, score, send, stats

SONNET = "claude-sonnet-4-5"


def canary(service, guards=({"metric": "error"},), **policy):
    service.pin("1.0.0")
    steps = {"steps": [50], "step_duration": "1h", "min_keys": 10, "guards": list(guards)}
    service.policy(review={"approvals": 0}, canary=steps, **policy)
    release = service.release("1.0.1")
    return service.until(release, "canary")["id"]


def outcomes(service, release):
    def read(session):
        return observations.for_release(session, *catalog.release(session, release))

    return service.run(service.database.read(read))


@on_both_databases
def test_stats_break_calls_down_and_erasure_takes_them_out_again(api):
    api.pin("1.0.0")
    cached = {"input_tokens": 10_050, "cache_read_tokens": 10_000, "cache_write_tokens": 0, "output_tokens": 200}
    send(
        api,
        call("a", model=SONNET, model_answered=True, cancelled=False, latency_ms=900, first_token_ms=120, **cached),
        call("a", model=SONNET, cancelled=False, error="=Timeout"),
        call("b", model=SONNET, cancelled=True, latency_ms=5),
        call("b", cancelled=False, invalid_output=True, invalid_reason="cut_off", unreadable="Thing"),
        call("b", model="from-an-old-sdk", input_tokens=1, output_tokens=1),
        call("b", model="only-asked-for", error="=Timeout"),
    )

    row = stats(api)["1.0.0"]
    assert (row["errors"], row["invalid_outputs"], row["unreadable"]) == ({"=Timeout": 2}, {"cut_off": 1}, {"Thing": 1})
    assert row["models"] == {SONNET: 1, "from-an-old-sdk": 1}
    assert (row["cancelled_rate"], row["latency_mean_ms"], row["first_token_p50_ms"]) == (0.25, 900, 120)
    assert (row["cost"], row["cache_read_tokens"], row["cache_write_tokens"]) == (0.00615, 10_000, 0)
    (sheet,) = csv.DictReader(io.StringIO(stats_csv.versions({"versions": [row]})))
    assert (list(sheet).index("estimated"), json.loads(sheet["errors"])) == (18, {"=Timeout": 2})

    api.post("/v1/erasures", {"key_hash": hash_of("a")})

    row = stats(api)["1.0.0"]
    assert (row["errors"], row["models"]) == ({"=Timeout": 1}, {"from-an-old-sdk": 1})
    assert (row["cache_read_tokens"], row["first_token_p50_ms"]) == (None, None)


@on_both_databases
def test_status_counts_each_arm_once_until_retention_removes_the_counts(service):
    release = canary(service)
    calls = [each for each in routed(service, 40, unreadable="Thing") if each["version"] == "1.0.1"][:3]
    start = {"id": "s", "prompt": NAME, "version": "1.0.1", "release": release, "step": 0, "count": 5}
    starts = [start, start | {"id": "t", "env": "staging"}, start | {"id": "u", "count": -1}]
    elsewhere = service.token("elsewhere", "app", prefix="other/")

    for _ in range(2):
        receipt = service.post("/v1/calls", {"calls": calls, "starts": starts}, "app")
    limited = service.post("/v1/calls", {"calls": [], "starts": [start | {"id": "v"}]}, elsewhere)

    assert (receipt["accepted"], [each["index"] for each in receipt["refused_starts"]]) == (3, [1, 2])
    assert "may not report" in limited["refused_starts"][0]["reason"]
    assert dict(arm_calls(service.status(release)))["calls"].splitlines() == [
        "1.0.1  5 started, 3 reported",
        "       unreadable replies (guards are blind to these): Thing 3",
        "1.0.0  starts unknown, 0 reported",
    ]

    later = datetime.now(UTC) + timedelta(days=1)
    service.run(service.database.write(retention.remove_finished_work, later, later))
    assert len(rows(service, "starts")) == len(rows(service, "arm_totals")) == 1
    service.act(release, "abort", by="admin", reason="done")
    service.run(service.database.write(retention.remove_finished_work, later, later))
    assert rows(service, "starts") == rows(service, "arm_totals") == []


def test_a_guard_on_cancellations_waits_for_data_and_then_rolls_back(service):
    release = canary(service, [{"metric": "cancelled"}, {"metric": "cost", "report_only": True}])
    send(service, *routed(service))
    policy = Policy.model_validate(service.status(release)["terms"]["policy"])
    assert analyze_canary(policy, 0, outcomes(service, release)).summary.startswith("cancelled needs 10 keys")

    send(service, *routed(service, cancelled=lambda on_candidate: on_candidate, cost=0.5))

    assert "cancelled 100%" in service.until(release, "rolled_back")["reason"]


def test_a_declared_score_hides_the_built_in_metric_and_cancelled_calls_have_no_cost_to_compare(service):
    guards = [{"metric": "cancelled"}, {"metric": "cost"}]
    release = canary(service, guards, metrics={"cancelled": {"max": 5}})
    ids = send(service, *routed(service, 3, cancelled=True, cost=0.5))

    assert score(service, ids[0], 4, "cancelled")["refused"] == []
    found = outcomes(service, release)
    assert (list(found["cancelled"].mean), list(found["cost"].mean), list(found["error"].mean)) == ([4], [], [0] * 3)


@pytest.mark.parametrize("metric", ["cancelled", "first_token_ms"])
def test_a_shadow_run_cannot_guard_what_needs_a_user(metric):
    with pytest.raises(ValidationError, match=f"cannot measure {metric}"):
        Policy(staging={"shadow": {"guards": [{"metric": metric}]}})
