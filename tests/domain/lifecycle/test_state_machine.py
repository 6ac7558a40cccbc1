"""Checks the fault run's invariants over random sequences of commands that the fault run would not reach."""

from uuid import uuid4

import pytest
from hypothesis import Phase
from sqlmodel import Session

from domain.common.errors import Refused
from domain.lifecycle import commands, decide
from domain.lifecycle.events import EVENT_TYPES, ReleaseApproved, StagingStarted, StepStarted
from domain.lifecycle.load_scope import LoadScope
from domain.lifecycle.rules._shared import about
from store.eventlog import command_handler
from tests.support.machine import Lifecycle, walk
from tests.support.story import NAME, Story

AT_THE_FIRST_FAULT = {"phases": [Phase.generate], "report_multiple_bugs": False}
UNTIL_IT_FAILS = AT_THE_FIRST_FAULT | {"walks": 2000, "rounds": 1}
"""Any change to the rules changes the walks, and a hundred miss a fault now and then."""


def test_the_promises_hold_in_any_order_of_commands_and_the_walks_reach_every_event():
    assert walk() == set()


def _ignoring_approvals(state, command, rule=decide._RULES[commands.Advance]):
    release = state.release(command.release)
    return [StagingStarted(**about(release))] if release.state == "review" else rule(state, command)


def _ignoring_who_approves(state, command, rule=decide._RULES[commands.Approve]):
    release = state.release(command.release)
    if release.state != "review":
        return rule(state, command)
    return [ReleaseApproved(**about(release), version_hash="", suite_hash="")]


def _ignoring_an_abort(state, command, rule=decide._RULES[commands.ApplyCanaryAnalysis]):
    release = state.release(command.release)
    late = release.state == "aborted" and release.step is not None
    return [StepStarted(**about(release), step=0, weight=10)] if late else rule(state, command)


@pytest.mark.parametrize(
    ("command", "faulty", "complaint"),
    [
        (commands.Advance, _ignoring_approvals, "it lacks an? (named )?approval"),
        (commands.Approve, _ignoring_who_approves, "it approved itself|it lacks an approval"),
        (commands.ApplyCanaryAnalysis, _ignoring_an_abort, "an ending was not final"),
    ],
)
def test_the_walks_find_a_faulty_rule(monkeypatch, command, faulty, complaint):
    monkeypatch.setitem(decide._RULES, command, faulty)
    with pytest.raises(AssertionError, match=complaint):
        walk(**UNTIL_IT_FAILS)


class Twice(Story):
    """Decides each command on the whole state, and again in the store, which loads a slice."""

    def __init__(self, session):
        super().__init__()
        self._session = session

    def do(self, kind, by="author", **fields):
        command = kind(by=by, at=self.now, **fields)
        whole = _outcome(lambda: decide.decide(self.state, command))
        assert _outcome(lambda: command_handler.execute(self._session, NAME, command, uuid4().hex).events) == whole
        return super().do(kind, by, **fields)


def _outcome(attempt):
    try:
        return list(attempt())
    except Refused as refusal:
        return type(refusal)


@pytest.fixture
def stored(database):
    with Session(database.engine) as session:

        class Stored(Lifecycle):
            def new_story(self):
                session.rollback()
                return Twice(session)

        yield Stored


@pytest.mark.timeout(600)
def test_deciding_on_the_stores_slice_gives_the_same_events_and_refusals(stored):
    never_caused = walk(stored, walks=12, rounds=1, **AT_THE_FIRST_FAULT)
    assert len(never_caused) < len(EVENT_TYPES) / 2


def test_the_walks_find_a_slice_that_is_too_thin(stored, monkeypatch):
    def thin(state, command, scope=command_handler.command_scope):
        return scope(state, command) if isinstance(command, commands.Publish | commands.StartRelease) else LoadScope()

    monkeypatch.setattr(command_handler, "command_scope", thin)
    with pytest.raises(AssertionError, match="NotFound"):
        walk(stored, **UNTIL_IT_FAILS)
