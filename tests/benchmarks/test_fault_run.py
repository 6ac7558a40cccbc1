"""The fault run's short form, and proof that each of its checks can fail."""

import os
import subprocess
import sys
import time
from copy import deepcopy

import pytest

from benchmarks.fault_run import audit, exposure
from benchmarks.fault_run.clocks import Clock
from benchmarks.fault_run.plan import OUTAGES, SHORT, plan
from benchmarks.fault_run.record import Sent, Use
from benchmarks.fault_run.run import run
from benchmarks.faults import figures

pytestmark = [pytest.mark.timeout(900), pytest.mark.usefixtures("needs_postgresql")]


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    return run(tmp_path_factory.mktemp("faults"), seed=1, bursts=plan(1, SHORT), prompts=6)


def failing(record):
    return {audit.PROMISES[promise] for promise in audit.broken(record)}


def test_every_kind_of_fault_breaks_no_promise(record):
    assert audit.broken(record) == {}
    assert (record.faults.total(), record.wipes) == (SHORT, 1)
    assert set(record.faults) == {
        *((kind, victim) for kind in ("kill", "freeze") for victim in ("api", "worker", "temporal", "database")),
        *(("skew", victim) for victim in ("api", "worker", "app")),
        *((kind, "database") for kind in ("full disk", "restore")),
    }
    assert {figure.met for figure in figures(record)} == {None, True}


def test_the_run_had_something_to_lose(record):
    states = {(release["prompt"], release["version"]): release["state"] for release in record.releases}
    assert (states["team/prompt-0", "1.0.1"], states["team/prompt-1", "1.0.1"]) == ("prod", "review")
    assert {use.stale for use in record.uses} == {True, False}
    assert audit.stops(record)
    assert any(sent.attempts > 1 for sent in record.sent)
    assert record.restores[0].lost
    assert exposure.outages_with_a_fall_back(record)


def test_a_harmful_canary_that_never_falls_back_is_caught(tmp_path):
    assert failing(run(tmp_path, seed=1, bursts=OUTAGES[:1], prompts=2, breaking="fallback")) == {audit.harm_is_brief}


def test_a_skewed_process_reads_the_offset_from_both_wall_clocks(tmp_path):
    (clock := Clock(tmp_path / "offset")).set_offset(-3600)
    script = "import datetime, time; print(time.time(), datetime.datetime.now(datetime.UTC).timestamp())"
    before = time.time()
    output = subprocess.check_output([sys.executable, "-c", script], env=os.environ | clock.environment)
    assert [before <= float(reading) + 3600 <= time.time() for reading in output.split()] == [True, True]


def test_a_release_that_is_let_past_its_review_is_caught(tmp_path):
    broken = audit.broken(run(tmp_path, seed=1, bursts=[], prompts=2, breaking="review"))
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


def _command_lost_from_before_the_backup(record):
    restore = record.restores[0]
    restore.log_before.append({"type": "policy.set", "reason": "early", "data": {}})
    record.sent.append(Sent("early", "policy.set", True, 1, restore.backed_up_at - 1))


def _harm_in_two_spells(record):
    version, halves = min(record.harmful), range(audit.LONGEST_HARM + 3)
    record.uses += [Use(*version, record.settled_at + start + n / 2, False) for start in (100, 200) for n in halves]


@pytest.mark.parametrize(
    ("check", "tamper"),
    [
        (audit.exactly_once, lambda r: r.log.append(_first(r, "policy.set"))),
        (audit.exactly_once, lambda r: r.sent.append(Sent("lost", "policy.set", True, 1, 0))),
        (audit.exactly_once, _command_lost_from_before_the_backup),
        (audit.harm_is_brief, _harm_in_two_spells),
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


def test_the_seed_fixes_the_faults():
    faults = [fault for burst in plan(1, 1000) for fault in burst.faults]
    assert (len(faults), sum(fault.wipes for fault in faults)) == (1000, 1)
    assert {burst.outage for burst in plan(1, 1000)} == {None, *(outage.outage for outage in OUTAGES)}
    assert plan(1, 1000) == plan(1, 1000) != plan(2, 1000)
