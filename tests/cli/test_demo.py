"""Tests the demo's parts. The whole demo runs in tests/deployment/test_packaging.py, from a wheel."""

from pathlib import Path

from ruamel.yaml import YAML

from cli import demo
from cli.demo.fake_model import answer
from domain.evals import llm_grader
from formats.policy import load_policy
from promptramp._core.replies import Reply

FILES = Path(demo.__file__).with_name("files")
QUEUES = "- billing: invoice, refund\n- shipping: parcel\n- other: anything else"


def test_the_fake_models_answer_follows_from_the_prompts_text():
    assert answer(QUEUES, "Where is my refund?") == "billing"
    assert answer(QUEUES.replace(", refund", "").replace("parcel", "refunds"), "Where is my refund?") == "shipping"
    assert answer(QUEUES, "Are you hiring?") == "other"
    assert answer(f"Explain why.\n{QUEUES}", "Where is my refund?") == "This one belongs with our billing team."


def graded_wrong(version):
    rubric = load_policy(FILES / "policy.yaml").metrics["right_queue"].check.judge
    prompt = YAML().load(FILES / f"router-{version}.yaml")["messages"][0]["content"]

    def passes(ticket):
        asked = llm_grader.question(
            rubric, [{"role": "user", "content": {"ticket": ticket}}], Reply(answer(prompt, ticket))
        )
        return llm_grader.read_grade(Reply(answer(*(message["content"] for message in asked)))).passed

    return [ticket for ticket in (FILES / "tickets.txt").read_text().splitlines() if not passes(ticket)]


def test_the_good_version_fails_no_ticket_so_no_draw_can_roll_it_back():
    assert graded_wrong("1.3.0") == []


def test_the_bad_version_fails_too_many_tickets_to_pass_by_luck():
    """At 15 against 3 of 26 tickets, passing two steps of 50 keys an arm has a chance below one in a million."""
    wrong = graded_wrong("1.2.0")

    assert (len(wrong), len(graded_wrong("1.0.0"))) == (15, 3)
    assert all("refund" in ticket for ticket in wrong)


def test_live_needs_a_key_and_starts_nothing_without_one(cli, monkeypatch):
    monkeypatch.setenv("no_proxy", "")
    ran = cli("demo", "--live")
    assert (ran.code, ran.err) == (1, "--live asks Claude, so it needs ANTHROPIC_API_KEY.\n")
