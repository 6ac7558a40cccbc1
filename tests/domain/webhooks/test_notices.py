import json
from datetime import timedelta

import pytest

from domain.common.names import WORKFLOW
from domain.evals.gate import GateVerdict
from domain.lifecycle import commands
from domain.lifecycle.events import EVENT_TYPES
from domain.webhooks.notices import DEFAULT_SLACK_TYPES, RETRY_SECONDS, TYPES, DeliveryAttempt, notices
from tests.support.story import NAME, START, Story


def notices_of(story, place=-1):
    return list(notices(7, NAME, story.log[place], story.release.terms))


def test_every_event_becomes_a_notice_of_its_own_type_without_the_prompts_text():
    story = Story().in_prod("1.0.0").in_canary("1.0.1").do(commands.Abort)

    for place, entry in enumerate(story.log):
        notice = notices_of(story, place)[0]
        assert notice.type == entry.event.type
        assert "Wording of" not in notice.body("json")
    assert {*EVENT_TYPES, *DEFAULT_SLACK_TYPES} <= set(TYPES)


@pytest.mark.parametrize(("approvals", "types"), [(0, ["review.opened"]), (2, ["review.opened", "review.needed"])])
def test_review_is_needed_only_when_someone_must_approve(approvals, types):
    assert [notice.type for notice in notices_of(Story(review={"approvals": approvals}).in_review("1.0.0"))] == types


def test_a_gate_that_does_not_pass_sends_gate_failed():
    gate = GateVerdict(verdict="error", total=1, errored=1, summary="1 case errored")
    story = Story().start("1.0.0").advance().do(commands.ConcludeGate, WORKFLOW, gate=gate)

    assert notices_of(story, -2)[1].data["summary"] == "support/router 1.0.0: did not pass the gate (1 case errored)"
    assert [notice.type for notice in notices_of(Story().in_review("1.0.0"), -2)] == ["gate.concluded"]


def test_users_text_cannot_mention_anyone_in_slack():
    reason = "<!channel> <@U123> <!subteam^S1> @here &lt;!here&gt;\n<https://example.com|click>"
    message = json.loads(notices_of(Story().start("1.0.0").do(commands.Abort, reason=reason))[0].body("slack"))

    assert not any(mark in message["text"] for mark in ("<", ">", "@here", "@U123", "\n"))
    assert "&lt;!channel&gt;" in message["text"]
    assert "&amp;lt;!here" in message["text"]
    assert message["mrkdwn"] is False


@pytest.mark.parametrize(
    ("answer", "failures", "seconds"),
    [
        ({"status": 500}, 0, 5),
        ({"error": "no answer"}, len(RETRY_SECONDS) - 1, 86_400),
        ({"status": 429, "retry_after": 90}, 0, 90),
        ({"status": 429, "retry_after": 10**30}, 0, 3600),
        ({"status": 500}, len(RETRY_SECONDS), None),
        ({"status": 410}, 0, None),
        ({"status": 204}, 0, None),
    ],
)
def test_a_failed_delivery_is_retried_with_backoff(answer, failures, seconds):
    assert DeliveryAttempt(at=START, duration_ms=1, **answer).retry_in(failures) == (
        seconds and timedelta(seconds=seconds)
    )
