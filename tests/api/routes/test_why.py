"""Tests that `why` names the metric, counts the users exactly, and shows the worst answers."""

import pytest
from sqlalchemy import event

from domain.lifecycle import commands
from tests.support.canaries import failing, routed
from tests.support.grading import RUBRIC, graded_canary, honest_grader, send_samples, shown_to_grader, until_jobs
from tests.support.incidents import (
    GRADED,
    OUTPUTS,
    RATED,
    analyse,
    as_workflow,
    canary,
    grade,
    rolled_back,
    sweep,
    to_canary,
    traffic,
)
from tests.support.marks import on_both_databases
from tests.support.story import NAME, PASSED
from tests.support.traffic import call, send


def why(api, release=NAME, **query):
    return api.get(f"/v1/why/{release}", **query)


@on_both_databases
def test_a_rollback_is_explained_by_its_metric_its_users_and_its_worst_answers(api, cli):
    release, candidate = rolled_back(api)

    found, text = cli("why", NAME, "--json").json, cli("why", release).out

    assert (found["metric"], found["breached"], found["keys_exposed"]) == ("one_label", True, len(candidate))
    worst = {"version": "1.0.1", "output": "It is billing, I think.", "reason": "It is a sentence."}
    assert [{name: example[name] for name in worst} for example in found["examples"]] == [worst] * 5
    assert found["examples"][0]["variables"] == {"ticket": "Where is my refund?"}
    assert [(e["version"], e["output"]) for e in found["stable_examples"]] == [("1.0.0", "billing")] * 3
    said = (f"{len(candidate)} keys got 1.0.1", "against stable's 100%", "It is billing, I think.", "--release")
    assert [words for words in said if words not in text] == []
    assert f"promptramp why {release}" in cli("status", NAME).out


@on_both_databases
def test_a_canary_that_is_held_since_its_replies_break_the_grader_shows_those_replies(api, model, cli):
    model.answer = lambda asked: "Hm." if shown_to_grader(asked)["output"] == "Odd." else honest_grader(asked)
    release = graded_canary(api, {"helpful": RUBRIC})
    api.start_grading()
    send_samples(api, 40, lambda call: "Odd." if call["version"] == "1.0.1" else "billing")
    until_jobs(api, 40)
    analyse(api, release)

    found = why(api)

    assert (found["metric"], found["breached"]) == ("helpful", False)
    assert "could not decide on 100% of the candidate's replies" in found["comparison"]
    undecided = "Odd.", "helpful could not decide: the grader gave no clear verdict"
    assert [(example["output"], example["reason"]) for example in found["examples"]] == [undecided] * 5
    assert "promptramp cases" not in cli("why", NAME).out


def test_stables_typical_answers_do_not_repeat_an_input(api):
    rolled_back(api, text_hash="the same")

    assert len(why(api)["stable_examples"]) == 1


def test_a_free_checks_reason_says_that_the_check_did_not_hold(api):
    rolled_back(api, comment="regex /^(billing|shipping)$/")
    assert why(api)["examples"][0]["reason"] == "did not hold: regex /^(billing|shipping)$/"


@on_both_databases
def test_late_and_keyless_calls_count_and_another_attempts_calls_do_not(api):
    release = canary(api)
    on_candidate = [each for each in routed(api, 40, error=failing) if each["version"] == "1.0.1"]
    send(api, on_candidate[0], on_candidate[0] | {"id": "again", "error": "RateLimit"})
    api.post("/v1/rollbacks", {"prompt": NAME})
    send(api, on_candidate[1], call(version="1.0.1"), call("tester", version="1.0.1", env="staging"), call("other"))
    retry = to_canary(api, api.act(release, "retry", "author")["id"])
    send(api, on_candidate[2], *(routed_again := routed(api, 40)))

    first, second = why(api, release), why(api, retry)

    assert (first["keys_exposed"], first["calls"], first["calls_without_key"]) == (3, 5, 1)
    assert first["errors"] == {"Timeout": 3, "RateLimit": 1}
    assert (second["keys_exposed"], second["errors"]) == (sum(c["version"] == "1.0.1" for c in routed_again), {})


def test_a_rollback_by_the_watch_counts_the_canary_and_the_time_in_prod(api):
    release = canary(api, guard={"limit": 0.2}, watch="1h")
    candidate, _ = traffic(api)
    api.act(release, "promote", "admin", reason="it is urgent", full=True)
    send(api, *(call(f"user-{key}", version="1.0.1", error="Overloaded") for key in range(100, 200)))
    analyse(api, release)

    found = why(api)

    keys = {each["key_hash"] for each in candidate} | {call(f"user-{key}")["key_hash"] for key in range(100, 200)}
    assert (found["state"], found["metric"], found["errors"]) == ("rolled_back", "error", {"Overloaded": 100})
    assert found["keys_exposed"] == len(keys) < len(candidate) + 100


@pytest.mark.parametrize(
    ("metric", "facts", "reason"),
    [
        ("error", {"error": failing}, "Timeout"),
        ("invalid_output", {"invalid_output": bool, "invalid_reason": "not_json"}, "invalid output: not_json"),
        ("latency_ms", {"latency_ms": lambda is_candidate: 9000 if is_candidate else 100}, None),
        ("cost", {"cost": lambda is_candidate: 0.5 if is_candidate else 0.01}, None),
    ],
)
def test_a_breach_on_a_built_in_metric_shows_the_calls_that_caused_it(api, metric, facts, reason):
    release = canary(api, metric, OUTPUTS)
    traffic(api, **facts)
    analyse(api, release)

    found = why(api)

    assert (found["metric"], found["breached"]) == (metric, True)
    assert {(e["version"], e["metric"], e["reason"]) for e in found["examples"]} == {("1.0.1", metric, reason)}


def test_an_open_release_shows_its_lowest_ratings_first_and_none_at_the_best_value(api):
    canary(api, policy=OUTPUTS | {"metrics": {"stars": {"min": 1, "max": 5}}})
    candidate, _ = traffic(api)
    for each, stars in zip(candidate, (3, 5, 1), strict=False):
        grade(api, [each], stars, "stars", f"{stars} from me")

    assert [example["reason"] for example in why(api)["examples"]] == ["1 from me", "3 from me"]


@pytest.mark.parametrize(
    ("capture", "advice", "examples"),
    [({"rate": 0}, "capture: {rate: 0.05, outputs: true}", 0), ({"rate": 1}, "capture.outputs: true", 5)],
)
def test_without_captured_answers_it_gives_the_figures_and_says_how_to_get_more(api, cli, capture, advice, examples):
    _, candidate = rolled_back(api, "thumbs_up", RATED | {"capture": capture}, comment=None)

    found = why(api)

    assert (found["metric"], found["keys_exposed"]) == ("thumbs_up", len(candidate))
    assert [example["output"] for example in found["examples"]] == [None] * examples
    assert advice in cli("why", NAME).out


def test_a_release_that_its_gate_blocked_points_to_the_report(api, cli):
    release = api.release()
    as_workflow(api, commands.Advance, release, leaving="draft")
    as_workflow(api, commands.ConcludeGate, release, gate=PASSED.but(verdict="fail", passed=0))

    assert why(api)["keys_exposed"] == 0
    assert f"promptramp report {release}" in cli("why", NAME).out


def test_a_token_for_another_environment_gets_no_captured_text(api):
    rolled_back(api)

    found = api.request("GET", f"/v1/why/{NAME}", by=api.token("tester", "viewer", env="dev"))

    assert found.json()["metric"] == "one_label"
    assert [text for text in ("refund", "I think", "a sentence") if text in found.text] == []


def test_an_erased_key_leaves_the_examples_and_the_count(api):
    _, candidate = rolled_back(api)
    shown = why(api)["examples"][0]["call"]

    api.post("/v1/erasures", {"key_hash": next(each["key_hash"] for each in candidate if each["id"] == shown)})

    found = why(api, limit=100)
    assert found["keys_exposed"] == len(found["examples"]) == len(candidate) - 1
    assert shown not in str(found)


@on_both_databases
def test_retention_takes_the_text_first_and_then_leaves_a_lower_bound(api):
    release = canary(api, policy=OUTPUTS)
    candidate, _ = traffic(api, error=failing)
    analyse(api, release)

    sweep(api, 40)
    without_text = why(api)
    sweep(api, 100)
    without_calls = why(api)

    assert (without_text["examples"], without_text["keys_exact"]) == ([], True)
    assert (without_calls["keys_exposed"], without_calls["keys_exact"]) == (len(candidate), False)
    assert without_calls["errors"] == {"Timeout": len(candidate)}
    assert "lower bound" in without_calls["notes"][0]


def test_a_reply_cannot_draw_on_the_terminal_or_pose_as_a_line_of_ours(api, cli):
    hostile = "\x1b[2J\x1b]0;title\x07\u202e\n  users        0 keys"
    rolled_back(api, ticket=hostile, bad=hostile, comment=hostile)

    text = cli("why", NAME).out

    assert "\\x1b[2J" in text
    assert [part for part in ("\x1b", "\x07", "\u202e", "\n  users        0") if part in text] == []


def test_a_reply_of_a_megabyte_is_cut_short(api, cli):
    canary(api, "one_label", GRADED)
    (failed, *_) = (each for each in routed(api, 20) if each["version"] == "1.0.1")
    send(api, failed)
    capture = {"call": failed["id"], "prompt": NAME, "version": "1.0.1", "output": "long " * 200_000}
    api.post("/v1/captures", {"captures": [capture]}, "app")
    grade(api, [failed], 0)

    text = cli("why", NAME).out

    assert "long long" in text
    assert len(text) < 2000


def test_no_query_scans_a_table_of_traffic(api):
    release, _ = rolled_back(api)
    queries = []
    event.listen(api.database.engine, "before_cursor_execute", lambda *made: queries.append(made[2:4]))
    why(api)
    api.get("/v1/captures", prompt=NAME, release=release)
    api.get("/v1/captures", prompt=NAME, score="one_label<1")

    def plans(session):
        reads = [(sql, values) for sql, values in list(queries) if sql.startswith("SELECT")]
        run = session.connection().exec_driver_sql
        return [step[-1] for sql, values in reads for step in run(f"EXPLAIN QUERY PLAN {sql}", values)]

    steps = api.run(api.database.read(plans))

    assert any(step.startswith("SEARCH calls") for step in steps)
    assert [step for step in steps if step.startswith(("SCAN calls", "SCAN scores", "SCAN captures"))] == []
