"""Renders each release and experiment page in every state, so that a template's undefined name fails a test."""

import pytest

from domain.common.names import WORKFLOW
from domain.evals.gate import GateVerdict
from domain.lifecycle import commands
from domain.lifecycle.state import SuiteRef
from domain.rollout.shadow import ShadowComparison, ShadowVerdict
from tests.support import experiments
from tests.support.service import SUITE
from tests.support.story import NAME, content

NEXT = "1.0.1"
ERRORED = GateVerdict(verdict="error", total=1, errored=1, summary="1 of 1 case errored")
WORSE = ShadowComparison(
    metric="error", candidate=1, stable=0, worse=9, better=0, p_value=0, breach=True, report_only=False, summary="errs"
)
HARM = ShadowVerdict(verdict="fail", inputs=20, spent=0.5, comparisons=(WORSE,), summary="more errors")
WATCHED = {"canary": {"watch": "1h", "guards": [{"metric": "error", "limit": 0.2}]}}

RELEASES = {
    "Waiting for a worker": lambda story: story.start(NEXT),
    "0 of 1 done": lambda story: story.start(NEXT).advance(),
    "Blocked automatically": lambda story: (
        story.start(NEXT).advance().do(commands.ConcludeGate, WORKFLOW, gate=ERRORED)
    ),
    "Aborted by author": lambda story: story.start(NEXT).do(commands.Abort),
    "Rejected by reviewer": lambda story: story.in_review(NEXT).do(commands.Reject, "reviewer"),
    "Expired automatically": lambda story: story.in_review(NEXT).after(days=8).advance(),
    "Staging has a soak of 1h": lambda story: story.policy(staging={"soak": "1h"}).in_staging(NEXT),
    "More errors. It cost $0.50": lambda story: (
        story.policy(capture={"rate": 1}).in_staging(NEXT).do(commands.ConcludeShadow, WORKFLOW, shadow=HARM)
    ),
    "Paused by author.": lambda story: story.in_canary(NEXT).do(commands.Pause),
    "Paused: a launch.": lambda story: story.in_canary(NEXT).do(commands.Pause, reason="a launch"),
    "Rolled back by author at 5%": lambda story: story.in_canary(NEXT).roll_back(),
    "Its limits are watched": lambda story: story.policy(**WATCHED).in_prod(NEXT),
    "It had reached all of prod's keys": lambda story: story.in_canary(NEXT).promote_fully().roll_back(),
}


@pytest.fixture
def story(api):
    suite = api.post("/v1/suites", SUITE)

    class WithAStoredSuite(experiments.StoredTrial):
        def publish(self, version, **fields):
            return super().publish(version, suite=SuiteRef(**suite), **fields)

    return WithAStoredSuite(api)


def test_a_release_has_its_pages_in_every_state(story, reader):
    admin = reader("admin")
    for said, happen in RELEASES.items():
        here = f"/releases/{happen(story.policy()).id}"
        pages = [admin.get(path) for path in (here, f"{here}/review", f"{here}/cases", "/", f"/prompts/{NAME}")]

        assert ({page.status for page in pages}, said in pages[0].text) == ({200}, True), said
        if story.release.is_open:
            story.do(commands.Abort)
        elif story.release.state == "prod":
            story.roll_back()
    assert {admin.get(path).status for path in ("/audit", "/releases", f"/versions/{NAME}@{NEXT}")} == {200}


def test_a_review_links_to_the_release_that_rolled_the_same_version_back(story, reader):
    first = story.in_canary(NEXT).do(commands.RollBack, env="prod", reason="too curt").id
    second = story.after(minutes=1).in_review(NEXT).id
    before, after = (reader("viewer").get(f"/releases/{release}/review") for release in (first, second))

    assert ["has been rolled back before" in page.text for page in (before, after)] == [False, True]
    assert ("Too curt." in after.text, f"/releases/{first}" in after.links) == (True, True)


def test_an_experiment_that_ran_to_its_end_shows_the_final_test_and_the_cost(api, story, reader):
    here = f"/experiments/{story.live(NEXT, max_duration='1h').experiment_id}"
    experiments.use(api, {NEXT: 0.9})
    story.after(hours=2).move_on()
    text = reader("viewer").get(here).text

    assert all(said in text for said in ("finished", "by two-proportion z-test", "cost of 1,000 calls", "$2.00"))


def test_a_long_prompt_folds_what_did_not_change_and_shows_a_lone_line_break(api, reader):
    lines = "".join(f"Rule {number}.\n" for number in range(40))
    api.publish("1.0.0", body=content(f"{lines}End.")), api.publish(NEXT, body=content(f"{lines}\nEnd."))
    page = reader("viewer").get(f"/compare/{NAME}", before="1.0.0", after="latest")

    assert ("32 unchanged lines" in page.text, "<ins>↵\n</ins>" in page.response.text) == (True, True)
