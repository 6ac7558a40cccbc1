"""Shadow runs, through the provider's real SDK."""

import json
from contextlib import closing

import pytest

from domain.rollout.policy import ShadowPolicy
from domain.rollout.shadow import MAX_ANSWER, Replay, conclude, sign_test
from promptramp._core.routing import hash_of
from tests.api.web.people import Reader
from tests.support.canaries import capture
from tests.support.incidents import sweep
from tests.support.marks import on_both_databases
from tests.support.model_server import message
from tests.support.story import NAME, content
from tests.support.traffic import rows
from tests.support.waiting import eventually

SUITE = {"cases": [{"id": "one", "input": "anything", "checks": [{"equals": "{}"}]}]}
JUDGE = {"judge": {"rubric": "The politer one."}}


def shadowed(service, model, answer, body=None, stable=None, version="1.0.1", inputs=12, outputs=False, **shadow):
    """`answer(request, is_candidate)` answers the captured inputs."""

    def respond(request):
        return answer(request, "1.0.1" in request["system"]) if "secret" in str(request["messages"]) else "{}"

    model.answer = respond
    service.policy(
        review={"approvals": 0},
        capture={"rate": 1, "outputs": outputs},
        staging={"shadow": {"min_inputs": 10} | shadow},
    )
    service.pin("1.0.0", body=stable)
    capture(service, inputs, key_hash=hash_of("a user"))
    return service.release(version, body=body, suite=SUITE)


def replayed(model):
    return [request for request in model.requests if "secret" in str(request["messages"])]


@on_both_databases
def test_staging_waits_for_inputs_and_then_asks_both_versions_each_of_them(service, model):
    release = shadowed(service, model, lambda *_: "fine", inputs=3)
    eventually(lambda: "prod has captured 3" in service.status(release)["waiting_for"])

    capture(service, 12)

    shadow = service.until(release, "canary")["shadow"]
    assert (shadow["verdict"], shadow["inputs"], len(replayed(model))) == ("pass", 12, 24)
    assert {c["metric"] for c in shadow["comparisons"] if c["candidate"] is not None} == {
        "error",
        "invalid_output",
        "refusal",
        "latency_ms",
        "cost",
    }
    history = service.run(service.temporal.get_workflow_handle(f"{NAME}@1.0.1/{release}").fetch_history())
    assert "secret" not in json.dumps(service.get("/v1/log")) + str(history.events)
    assert rows(service, "shadow_answers") == []
    assert "fine" not in str(rows(service, "replays"))


@on_both_databases
def test_where_outputs_are_captured_both_answers_are_kept_until_their_key_is_erased(service, model, cli):
    refusal = (200, message("No. " * 250_000, stop_reason="refusal"))
    release = shadowed(service, model, lambda _, is_candidate: refusal if is_candidate else "<b>Yes</b>", outputs=True)
    service.until(release, "blocked")
    sweep(service, 1)

    found, text = cli("why", NAME, "--json").json, cli("why", NAME).out
    cases = cli("cases", NAME, "--release", release, "--json").json["cases"]
    with closing(Reader(service.url).sign_in(service.tokens["viewer"]).http) as http:
        page = http.get(f"/releases/{release}").text
    service.post("/v1/erasures", {"key_hash": hash_of("a user")})

    pair = found["shadow_examples"][0]
    assert (found["metric"], found["keys_exposed"], pair["stable"]["output"]) == ("refusal", 0, "<b>Yes</b>")
    assert (len(pair["candidate"]["output"]), pair["candidate"]["output_truncated"]) == (MAX_ANSWER, True)
    assert ("<b>Yes</b>" in text, "&lt;b&gt;Yes" in page) == (True, True)
    assert [case["checks"] for case in cases] == [[{"refuses": False}]] * 12
    assert rows(service, "shadow_answers") == []


def test_kept_answers_follow_the_retention_of_text(service, model):
    service.until(shadowed(service, model, lambda *_: "fine", outputs=True), "canary")
    kept = len(rows(service, "shadow_answers"))

    sweep(service, 31)

    assert (kept, rows(service, "shadow_answers")) == (12, [])


@pytest.mark.parametrize(
    ("metric", "bad"),
    [
        ("error", (400, {"error": {"message": "secret"}})),
        ("refusal", (200, message("No.", stop_reason="refusal"))),
        ("invalid_output", "not JSON"),
    ],
)
def test_a_candidate_that_does_worse_on_real_inputs_is_blocked(service, model, cli, metric, bad):
    stable, body = (content(f"JSON, as of {version}.", output_format="json") for version in ("1.0.0", "1.0.1"))
    release = shadowed(service, model, lambda _, is_candidate: bad if is_candidate else "{}", body, stable)

    reason = service.until(release, "blocked")["reason"]

    assert (
        reason == f"the shadow run failed: {metric} 100% against stable's 0% (worse on 12 and better on 0 of 12 inputs)"
    )
    assert "shadow       fail" in cli("status", release).out


def test_a_provider_that_fails_both_versions_is_no_pass(service, model):
    release = shadowed(service, model, lambda *_: (400, {}))

    assert "errored: both versions answered 0 inputs" in service.until(release, "blocked")["reason"]


def judging(verdict):
    def answer(request, is_candidate):
        if "rubric" in request["system"]:
            return verdict(json.loads(request["messages"][0]["content"]))
        return "rude" if is_candidate else "polite"

    return answer


@pytest.mark.parametrize(
    ("verdict", "state", "words"),
    [
        (lambda pair: f'{{"a": 1}} so: {{"better": "{"AB"[pair["A"] == "rude"]}"}}', "blocked", "stable on 12 and"),
        (lambda _: '{"better": "B"}', "canary", "no harm found"),
        (lambda _: '{"reason": "unsure"}', "blocked", "the grader gave a verdict on 0 inputs"),
    ],
    ids=["by the answer", "by its place", "no verdict"],
)
def test_the_judge_counts_only_when_it_agrees_with_itself_in_both_orders(service, model, verdict, state, words):
    release = shadowed(service, model, judging(verdict), **JUDGE)

    assert words in service.until(release, state)["shadow"]["summary"]


def test_a_run_stops_before_it_passes_its_spending_cap(service, model):
    dear = (200, message("fine", usage={"input_tokens": 10_000, "output_tokens": 0}))  # a cent
    release = shadowed(service, model, lambda *_: dear, inputs=50, max_spend=0.25)

    shadow = service.until(release, "canary")["shadow"]

    assert (shadow["spent"], len(replayed(model))) == (pytest.approx(0.24), 24)
    assert shadow["summary"].endswith("it stopped at its spending cap of $0.25")


def test_a_new_worker_does_not_pay_again_for_what_was_replayed(service, model):
    release = shadowed(service, model, lambda *_: "fine", inputs=100)
    eventually(lambda: len(replayed(model)) > 40)

    service.stop("worker")
    service.start_worker()

    assert service.until(release, "canary")["shadow"]["inputs"] == 100
    assert len(replayed(model)) <= 208


def test_the_sign_test_is_exact():
    assert [sign_test(*counts) for counts in [(0, 0), (5, 0), (4, 1)]] == [1, 1 / 32, 6 / 32]


@pytest.mark.parametrize(
    ("guard", "verdict"),
    [({"report_only": True}, "pass"), ({"tolerance": "60%"}, "pass"), ({"tolerance": "40%"}, "fail")],
)
def test_a_slower_candidate_fails_just_past_a_blocking_guards_tolerance(guard, verdict):
    slower = Replay(call="c", candidate={"error": 0, "latency_ms": 150}, stable={"error": 0, "latency_ms": 100})

    assert conclude([slower] * 20, ShadowPolicy(guards=[{"metric": "latency_ms"} | guard])).verdict == verdict
