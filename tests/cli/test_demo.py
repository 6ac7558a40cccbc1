"""Tests the demo's parts. The whole demo runs in tests/deployment/test_packaging.py, from a wheel."""

from cli.demo.fake_model import answer

QUEUES = "- billing: invoice, refund\n- shipping: parcel\n- other: anything else"


def test_the_fake_models_answer_follows_from_the_prompts_text():
    assert answer(QUEUES, "Where is my refund?") == "billing"
    assert answer(QUEUES.replace(", refund", "").replace("parcel", "refunds"), "Where is my refund?") == "shipping"
    assert answer(QUEUES, "Are you hiring?") == "other"
    assert answer(f"Explain why.\n{QUEUES}", "Where is my refund?") == "This one belongs with our billing team."


def test_live_needs_a_key_and_starts_nothing_without_one(cli, monkeypatch):
    monkeypatch.setenv("no_proxy", "")
    ran = cli("demo", "--live")
    assert (ran.code, ran.err) == (1, "--live asks Claude, so it needs ANTHROPIC_API_KEY.\n")
