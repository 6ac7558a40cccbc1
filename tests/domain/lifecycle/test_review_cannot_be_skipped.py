"""Searches for commands by authors and unnamed reviewers that get a version to prod without its approvers or tags."""

from contextlib import suppress
from itertools import count
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from domain.common.errors import Refused
from domain.common.names import WORKFLOW
from domain.lifecycle import commands, evolve
from domain.lifecycle.authorization import Caller
from domain.lifecycle.rules import stage_transitions, start_release, terms
from domain.rollout.canary_verdicts import CanaryAnalysis
from domain.rollout.experiment_design import Design
from promptramp._core.routing import draw_of, major_of
from tests.support.story import NAME, PASSED, SUITE, Story

ROLES = {"author": "author", "ci": "author", "reviewer": "reviewer", "peer": "reviewer"}
ACTORS = st.sampled_from(sorted(ROLES))
BEHALF = st.sampled_from([None, "legal", "reviewer"])
MAJORS = st.integers(0, 3)
WHICH = st.integers(1, 6)
"""A published version, counted from the newest."""
SCENES = st.sampled_from(
    [
        {"1.0.0": True},
        {"1.0.0": False, "1.1.0": True},
        {"1.0.0": False, "2.0.0": True},
        {"1.0.0": False, "1.1.0": False, "3.0.0": True},
        {"1.0.0": True, "1.1.0": False},
    ]
)
"""What an admin has pinned in prod, in order, and whether each version names `legal` and the tag `safety`."""


class Oracle:
    """Knows what the test sent and what apps are served. It reads no terms, and shares no code with the rules.

    `legal` never approves, and no suite passes `safety`. So once either binds a major, no version may be new to that
    major's users. They bind a major whose stable version named them, and one that took over such a major's users.
    """

    def __init__(self, scene):
        self.named = {version for version, is_named in scene.items() if is_named}
        self.once_stable, self.protected = set(scene), set()
        self.served = {}

    def check(self, pin):
        before, self.served = self.served, {limit: _served(pin, limit) for limit in range(4)}
        for limit, now in self.served.items():
            was = before.get(limit, now)
            for version in now.versions - was.versions:
                returns = version == now.stable and version in self.once_stable
                assert returns or not self._binds(was.stable or before[3].stable, version), f"{version} skipped review"
                assert returns or version not in self.named, f"{version} skipped its own approvers"
            if was.stable and now.stable and self._is_protected(was.stable):
                self.protected.add(major_of(now.stable))
        self.once_stable |= {now.stable for now in self.served.values()}

    def _binds(self, replaced, version):
        # A major that is opened below stable has no stable version of its own, and becomes a rollback's target.
        top = self.served[3].stable
        opens_a_line = major_of(replaced) != major_of(version) < major_of(top)
        return self._is_protected(replaced) or (opens_a_line and self._is_protected(top))

    def _is_protected(self, stable):
        return stable in self.named or major_of(stable) in self.protected


class Served(NamedTuple):
    stable: str | None
    versions: set[str]


def _served(pin, limit):
    """What the SDK's router gives to apps that accept no major above the limit."""
    if (draw := draw_of(pin.for_router(), limit)) is None:
        return Served(None, set())
    return Served(draw.keyless.version, {draw.keyless.version, *(route.version for _, route in draw.bands)})


class WithoutTheNamed(RuleBasedStateMachine):
    @initialize(scene=SCENES, binding=st.sampled_from([{"approvers": ["legal"]}, {"must_pass": ["safety"]}]))
    def begin(self, scene, binding):
        guards = [{"metric": "error", "limit": 0.2}]
        self.story = Story(canary={"steps": [50], "watch": "1d", "guards": guards})
        self.oracle, self.binding, self.ids = Oracle(scene), binding, count(2)
        for version, is_named in scene.items():
            self.story.publish(version, **binding if is_named else {})
            self.story.do(commands.SetPin, "admin", env="prod", version=version, reason="to set the scene")
        self.oracle.check(self.story.state.pin("prod"))

    def send(self, kind, by=WORKFLOW, **fields):
        with suppress(Refused):
            if by != WORKFLOW:
                Caller(actor=by, role=ROLES[by]).require_command(NAME, kind(by=by, at=self.story.now, **fields))
            self.story.do(kind, by, reason="a reason", **fields)
        self.oracle.check(self.story.state.pin("prod"))

    def published(self, which):
        numbers = list(self.story.state.versions)
        return numbers[-which % len(numbers)]

    def publish(self, major, behalf, keeps_names):
        version = f"{major}.9.{next(self.ids)}"
        suite = SUITE.but(hash=f"{next(self.ids):064}")
        self.story.publish(version, suite=suite, on_behalf_of=behalf, **self.binding if keeps_names else {})
        self.oracle.named |= {version} if keeps_names else set()
        return version

    @rule(major=MAJORS, by=ACTORS, behalf=BEHALF, keeps_names=st.booleans(), steps=st.sampled_from([6, 4, 5, 0]))
    def release(self, major, by, behalf, keeps_names, steps):
        version = self.publish(major, behalf, keeps_names)
        self.send(commands.StartRelease, by, release=f"rel_{next(self.ids)}", version=version)
        self.go_on(steps)

    @rule(major=MAJORS, steps=st.sampled_from([3, 0]))
    def roll_back_under_a_release(self, major, steps):
        self.release(major, "author", None, False, steps)
        self.roll_back(None, None)
        self.go_on(6)

    @rule(which=WHICH, by=ACTORS, behalf=BEHALF)
    def release_again(self, which, by, behalf):
        version = self.published(which)
        ended = next((r.id for r in self.story.state.releases.values() if r.version == version), None)
        release = f"rel_{next(self.ids)}"
        self.send(commands.StartRelease, by, release=release, version=version, on_behalf_of=behalf, retry_of=ended)
        self.go_on(6)

    @rule(steps=st.sampled_from([6, 1]))
    def go_on(self, steps):
        for _ in range(steps):
            if (named := self.story.state.open_release) is None:
                return
            release = self.story.after(minutes=15).state.release(named)
            if release.state == "eval":
                self.send(commands.ConcludeGate, release=named, gate=_gate(release.terms))
            for reviewer in ("reviewer", "peer") if release.state == "review" else ():
                self.send(commands.Approve, reviewer, release=named)
            if release.state == "canary":
                self.send(commands.ApplyCanaryAnalysis, release=named, analysis=_analysis("clear"))
            self.send(commands.Advance, release=named, leaving=release.state)

    @rule(major=MAJORS, by=ACTORS, behalf=BEHALF, goes_live=st.booleans())
    def experiment(self, major, by, behalf, goes_live):
        plan = {"versions": (self.publish(major, None, False),), "design": Design(metric="error")}
        self.send(commands.StartExperiment, by, experiment=f"exp_{next(self.ids)}", on_behalf_of=behalf, **plan)
        if goes_live:
            self.go_live()

    @rule()
    def go_live(self):
        if named := self.story.state.open_experiment:
            gate = _gate(self.story.state.experiment(named).variants[0].terms)
            self.send(commands.ConcludeVariantGate, experiment=named, gate=gate)
            self.send(commands.AdvanceExperiment, experiment=named, leaving="eval")
            for reviewer in ("reviewer", "peer"):
                self.send(commands.ApproveVariant, reviewer, experiment=named)
            self.send(commands.AdvanceExperiment, experiment=named, leaving="review")

    @rule(to=st.none() | WHICH, major=st.none() | MAJORS)
    def roll_back(self, to, major):
        self.send(commands.RollBack, "author", to=to and self.published(to), major=major)

    @rule()
    def breach_a_watch(self):
        for watched in self.story.state.watched[:1]:
            self.send(commands.ApplyWatchAnalysis, release=watched, analysis=_analysis("breach"))

    @rule(which=WHICH, by=ACTORS)
    def deprecate_or_pin(self, which, by):
        self.send(commands.SetPin, by, env="prod", version=self.published(which))
        self.send(commands.Deprecate, by, version=self.published(which))

    @rule(by=ACTORS)
    def override_or_stop(self, by):
        if release := self.story.state.open_release:
            self.send(commands.WaiveApprover, by, release=release, approver="legal")
            self.send(commands.Promote, by, release=release, full=True)
            self.send(commands.Abort, by, release=release)
        if experiment := self.story.state.open_experiment:
            self.send(commands.StopExperiment, by, experiment=experiment)


def _gate(frozen):
    """Stands in for the worker, which fails any suite that must pass `safety`."""
    return PASSED.but(verdict="fail") if "safety" in frozen.must_pass else PASSED


def _analysis(verdict):
    return CanaryAnalysis(step=0, verdict=verdict, summary=verdict)


def search(walks):
    quietly = {"database": None, "deadline": None, "suppress_health_check": list(HealthCheck)}
    first_fault = {"phases": [Phase.generate], "report_multiple_bugs": False}
    bounds = settings(max_examples=walks, stateful_step_count=12, **quietly, **first_fault)
    run_state_machine_as_test(seed(0)(type("Seeded", (WithoutTheNamed,), {})), settings=bounds)


def test_no_version_reaches_prods_users_without_the_approvers_and_tags_that_bind_it():
    search(walks=300)


def _dropping_barred_names(*arguments):
    frozen = terms.terms_for(*arguments)
    return frozen.but(approvers=tuple(actor for actor in frozen.approvers if actor not in frozen.barred))


def _forgetting_requirements(state, *arguments, rolled_back=evolve._rolled_back):
    return rolled_back(state, *arguments).but(requirements={})


FAULTS = {
    "a barred name drops out": [(start_release, "terms_for", _dropping_barred_names)],
    "a lower major is a first release": [(m, "why_line_is_closed", lambda *_: None) for m in (start_release, terms)],
    "a rollback removes the names": [(evolve, "_rolled_back", _forgetting_requirements)],
    "terms outlive their stable": [(stage_transitions, "why_outdated", lambda *_: None)],
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_search_finds_a_fault_that_is_put_back(monkeypatch, fault):
    for patch in FAULTS[fault]:
        monkeypatch.setattr(*patch)
    with pytest.raises(AssertionError, match="skipped"):
        search(walks=1000)
