"""Tests that the pages break each version's calls down, and show an app's names as text."""

from tests.support import canaries, experiments
from tests.support.story import NAME
from tests.support.traffic import call, send

FACTS = {"error": "<b>Timeout</b>", "unreadable": "Thing", "model": "small", "model_answered": True}
SHOWN = ("<b>Timeout</b> 1", "guards are blind to these", "Thing 1", "small 1")


def test_the_rollout_and_metrics_pages_show_errors_models_and_unreadable_replies(service, reader):
    service.pin("1.0.0")
    service.policy(review={"approvals": 0})
    release = service.until(service.release("1.0.1"), "canary")["id"]
    send(service, *canaries.routed(service, 1, first_token_ms=120, cancelled=False, **FACTS))
    viewer = reader("viewer")

    rollout, metrics = viewer.get(f"/releases/{release}").text, viewer.get(f"/prompts/{NAME}").text

    assert [said for said in (*SHOWN, "Started unknown unknown") if said not in rollout] == []
    assert [said for said in (*SHOWN, "120 ms", "Cancelled") if said not in metrics] == []


def test_the_experiment_page_shows_each_arms_calls(api, reader):
    trial = experiments.start(api, "1.0.1")
    send(api, call("a", release=trial, step=0, **FACTS))

    text = reader("viewer").get(f"/experiments/{trial}").text

    assert [said for said in (*SHOWN, "Reported 1") if said not in text] == []
