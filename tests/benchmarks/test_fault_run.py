"""The fault run's short form, and proof that each of its checks can fail."""

from copy import deepcopy

import pytest

from benchmarks.fault_run import audit
from benchmarks.fault_run.record import Sent, Use
from benchmarks.fault_run.run import run
from benchmarks.fault_run.storm import plan
from benchmarks.faults import SHORT, figures

pytestmark = [pytest.mark.timeout(900), pytest.mark.usefixtures("needs_postgresql")]


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    return run(tmp_path_factory.mktemp("faults"), seed=1, kills=SHORT, prompts=6)


def failing(record):
    return {audit.PROMISES[promise] for promise in audit.broken(record)}


def test_kills_of_every_part_and_a_wipe_of_temporal_break_no_promise(record):
    assert audit.broken(record) == {}
    assert (record.kills.total(), set(record.kills), record.wipes) == (10, {"api", "worker", "temporal", "database"}, 1)
    assert {figure.met for figure in figures(record)} == {None, True}


def test_the_run_had_something_to_lose(record):
    states = {(release["prompt"], release["version"]): release["state"] for release in record.releases}
    assert (states["team/prompt-0", "1.0.1"], states["team/prompt-1", "1.0.1"]) == ("prod", "review")
    assert {use.stale for use in record.uses} == {True, False}
    assert audit.stops(record)
    assert any(sent.attempts > 1 for sent in record.sent)


def test_a_release_that_is_let_past_its_review_is_caught(tmp_path):
    broken = audit.broken(run(tmp_path, seed=1, kills=0, prompts=2, breaking="review"))
    ((promise, (entered, used)),) = broken.items()
    assert audit.PROMISES[promise] is audit.gated_and_approved
    assert entered == "team/prompt-1@1.0.1 entered prod with gates ['pass'] and approvals by ['reviewer']"
    assert used.endswith("calls without its gate and approvals")


def _first(record, kind):
    return next(event for event in record.log if event["type"] == kind)


def _stopped_version_in_use(record):
    version = {"prompt": "team/prompt-2", "data": {"version": "1.0.0"}}
    record.sent.append(Sent("undo", "pin.rolled_back", True, 1, record.settled_at + 100))
    record.log.append({"type": "pin.rolled_back", "reason": "undo", **version})
    record.uses.append(Use("team/prompt-2", "1.0.0", record.settled_at + 101 + audit.GRACE, stale=False))


@pytest.mark.parametrize(
    ("check", "tamper"),
    [
        (audit.exactly_once, lambda r: r.log.append(_first(r, "policy.set"))),
        (audit.exactly_once, lambda r: r.sent.append(Sent("lost", "policy.set", True, 1, 0))),
        (audit.verified, lambda r: r.followed.pop(3)),
        (audit.gated_and_approved, lambda r: r.unfit.add(("team/prompt-0", "1.0.0"))),
        (audit.gated_and_approved, lambda r: r.uses.append(Use("team/prompt-0", "1.0.1", r.storm[0], False))),
        (audit.stops_are_final, lambda r: r.log.append(_first(r, "release.aborted") | {"type": "eval.started"})),
        (audit.stops_are_final, _stopped_version_in_use),
        (audit.none_is_stuck, lambda r: r.releases[0].update(waiting_for="a worker", needs_a_person=False)),
    ],
)
def test_a_record_that_breaks_one_promise_fails_that_check(record, check, tamper):
    tamper(tampered := deepcopy(record))
    assert failing(tampered) == {check}


def test_the_seed_fixes_the_kills():
    kills = [kill for burst in plan(1, 200) for kill in burst]
    assert (len(kills), sum(kill.wipes for kill in kills)) == (200, 1)
    assert plan(1, 200) == plan(1, 200) != plan(2, 200)
