"""Live grading from end to end: the CLI, the SDK, a worker and a model on loopback, with no score from the app."""

import json
from itertools import count
from pathlib import Path
from zlib import crc32

import anthropic
import pytest

from tests.support.story import NAME
from tests.support.waiting import eventually

CHECKS = {"regex": {"regex": "^(billing|technical|other)$"}, "rubric": {"judge": "The reply is a queue's name alone."}}
# An equal version is rolled back with a chance of about alpha. The worse version is graded 18% against 86% at best,
# so its chance of passing with 80 keys in each arm is lower still.
CANARY = {"steps": [50], "step_duration": "0s", "min_keys": 80, "alpha": 1e-6, "guards": [{"metric": "quality"}]}
RAMBLING = "Well, it depends."


def happens(chance, *given):
    """A repeatable draw, so that the gate gets the answer and the grade that the live call got."""
    return crc32(json.dumps(given).encode()) % 100 < 100 * chance


def answer_or_grade(request):
    """Both versions pass the suite. On live tickets, the instruction to be thorough makes most answers ramble."""
    instructions, question = str(request["system"]), request["messages"][-1]["content"]
    if "<rubric>" in instructions:
        return grade_nine_in_ten_right(json.loads(question))
    if "order" not in question:
        return "billing" if "charged" in question else "technical" if "crashes" in question else "other"
    return RAMBLING if happens(0.9 if "thorough" in instructions else 0.05, "rambles", question) else "billing"


def grade_nine_in_ten_right(sample):
    asked = sample["conversation"][-1]["content"]
    is_wrong = happens(0.1, "misgrades", asked["ticket"] if isinstance(asked, dict) else asked)
    passed = (sample["output"] != RAMBLING) != is_wrong
    return json.dumps({"reason": "It names a queue." if passed else "It names no queue.", "pass": passed})


@pytest.fixture
def starter(service, model, cli):
    """Writes the files of `init`."""
    model.answer = answer_or_grade
    assert cli("init", "--name", NAME).code == 0


def edit(file, old, new):
    text = Path(file).read_text()
    assert old in text
    Path(file).write_text(text.replace(old, new))


def release(cli):
    started = cli("release", "prompt.yaml", "--json")
    assert started.code == 0, started.err
    return started.json["id"]


def release_an_edit(service, cli, words):
    service.until(release(cli), "prod")
    edit("prompt.yaml", "that one word.", f"that one word. {words}")
    edit("prompt.yaml", "First version.", "Reword.")
    return service.until(release(cli), "canary")["id"]


def serve_users_until_it_ends(service, release):
    users = count()
    with service.client() as client, anthropic.Anthropic() as claude:

        def ended():
            found = service.status(release)
            # More users would only slow down a grader that is behind.
            for _ in range(20 if found["grading"]["waiting"] < 20 else 0):
                user = next(users)
                client.get(NAME, key=f"user-{user}").send(claude, ticket=f"Refund order {user}")
            client.flush()
            return found["state"] != "canary" and found

        return eventually(ended, what=lambda: service.status(release)["waiting_for"])


def grade_by(service, kind):
    service.policy(
        review={"approvals": 0},
        capture={"rate": 1, "outputs": True},
        metrics={"quality": {"check": CHECKS[kind]}},
        grading={"max_calls_a_day": 100_000},
        staging={"shadow": {"inputs": 0}},
        canary=CANARY,
    )


@pytest.mark.parametrize(("kind", "reason"), [("regex", "regex /^(billing"), ("rubric", "It names no queue.")])
def test_a_worse_version_is_rolled_back_explained_and_then_blocked_by_its_own_answers(
    service, cli, starter, kind, reason
):
    grade_by(service, kind)
    worse = release_an_edit(service, cli, "Be thorough.")

    assert serve_users_until_it_ends(service, worse)["state"] == "rolled_back"

    why = cli("why", worse, "--limit", "20", "--json").json
    bad = next(example for example in why["examples"] if example["output"] == RAMBLING)
    assert (why["metric"], bad["version"], reason in bad["reason"]) == ("quality", "1.0.1", True)
    assert bad["variables"]["ticket"].startswith("Refund order")

    made = cli("cases", NAME, "--release", worse, "--call", bad["call"], "--into", "prompt.suite.yaml", "--json").json
    assert [(case["vars"], case["checks"]) for case in made["cases"]] == [(bad["variables"], [CHECKS[kind]])]
    assert "3 of 4 cases passed" in service.until(release(cli), "blocked")["gate"]["summary"]


def test_an_equal_version_ships_despite_the_graders_mistakes(service, cli, starter):
    grade_by(service, "rubric")

    ended = serve_users_until_it_ends(service, release_an_edit(service, cli, "Thank you."))

    (guard,) = ended["look"]["guards"]
    assert (ended["state"], min(guard["candidate"]["keys"], guard["stable"]["keys"]) >= 80) == ("prod", True)


def test_the_policy_from_init_lets_a_first_and_a_second_release_through(service, model, cli, starter):
    def never_wrong(request):
        """With no failure in either arm, no draw can roll back at the default alpha."""
        return (
            '{"pass": true}'
            if "<rubric>" in str(request["system"])
            else answer_or_grade(request).replace(RAMBLING, "billing")
        )

    model.answer = never_wrong
    edit("policy.yaml", "step_duration: 10m", "step_duration: 0s")
    edit("policy.yaml", "approvals: 1", "approvals: 0")
    assert cli("policy", "set", NAME, "policy.yaml", "--token", service.tokens["admin"]).code == 0

    ended = serve_users_until_it_ends(service, release_an_edit(service, cli, "Thank you."))

    passed = {guard["guard"]["metric"]: guard["candidate"]["mean"] for guard in ended["look"]["guards"]}
    assert (ended["state"], passed["one_word"]) == ("prod", 1)
