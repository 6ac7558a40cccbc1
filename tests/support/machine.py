"""One prompt under any commands in any order, with the promises checked after each."""

import sys
from contextlib import suppress
from itertools import count

from hypothesis import HealthCheck, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from domain.common.errors import Refused
from domain.common.names import ENVS, WORKFLOW
from domain.lifecycle import commands
from domain.lifecycle.events import EVENT_TYPES
from domain.lifecycle.state import OPEN_STATES
from domain.lifecycle.status_text import StatusDetails, needs_a_person, waiting_for
from domain.prompts.content import About
from domain.rollout.canary_verdicts import CanaryAnalysis
from domain.rollout.experiment_design import ArmResult, Design, Results
from domain.rollout.guarding import GuardOutage
from domain.rollout.policy import Policy
from domain.rollout.shadow import ShadowVerdict
from tests.support.promises import Promises
from tests.support.story import PASSED, SUITE, Story, content

VERSIONS = st.sampled_from(["1.0.0", "1.0.1", "1.1.0", "1.2.0-rc.1", "1.2.0", "2.0.0", "2.0.1"])
ACTORS = st.sampled_from(["author", "reviewer", "lead", "ci"])
NAMED = st.sampled_from([(), ("lead",)])
WHICH = st.integers(1, 6)
"""A published version, counted from the newest."""
REVIEWS = st.sampled_from([commands.ApproveVariant, commands.RejectVariant])
VERDICTS = st.sampled_from(["breach", "inconclusive", "waiting", "clear"])
POLICIES = st.fixed_dictionaries(
    {
        "review": st.sampled_from(
            [{"approvals": 1}, {"approvals": 2}, {"approvals": 0}, {"approvals": 1, "approvals_for_major": 2}]
        ),
        "staging": st.sampled_from([{}, {"soak": "1h"}]),
        "capture": st.sampled_from([{}, {"rate": 1}]),
        "canary": st.fixed_dictionaries(
            {
                "steps": st.sampled_from([[10, 50], [100], []]),
                "watch": st.sampled_from(["1h", "0s"]),
                "guards": st.just([{"metric": "error", "limit": 0.2}]),
            }
        ),
    }
)
SCENES = st.sampled_from([*OPEN_STATES, "prod", "newest", "older"])
"""The release that a command targets: a past one, or one first taken to a stage, as few walks get far by chance."""
TRIALS = st.sampled_from(["running", "review", "eval", "newest"])
"""The same, for an experiment."""


def shadow(verdict):
    return ShadowVerdict(verdict=verdict, inputs=20, spent=0, comparisons=(), summary=verdict)


class Lifecycle(RuleBasedStateMachine):
    seen: set[str]
    """The types of event that the walks have caused. `walk` gives its subclass a set."""

    def __init__(self):
        super().__init__()
        self.story, self.promises, self._ids = self.new_story(), Promises(), count()

    def new_story(self):
        return Story()

    def send(self, kind, by=WORKFLOW, **fields):
        story = self.story
        checked = len(story.log)
        with suppress(Refused):
            story.do(kind, by, reason="a reason", **fields)
        for entry in story.log[checked:]:
            self.promises.check(entry)
            self.seen.add(entry.event.type)
        self._check_state()

    def _check_state(self):
        state, promises = self.story.state, self.promises
        prod = state.pin("prod")
        cleared = promises.fit_for_prod | promises.live_variants
        assert set(prod.versions()) <= cleared, "prod serves what was never cleared for it"
        assert {band.version for band in (prod.split.bands if prod.split else ())} - {None} == promises.live_variants
        assert (state.open_release, state.open_experiment) == (promises.release, promises.experiment)
        assert prod.candidate is None or prod.candidate.release == promises.release, "a candidate outlived its release"
        assert not any(state.versions[number].deprecated for pin in state.pins.values() for number in pin.versions())
        if promises.release:
            assert waiting_for(state.release(promises.release), self.story.now, StatusDetails())

    # The usual way forward

    def meet(self, scene):
        """Gives a release's id."""
        if scene not in ("newest", "older"):
            if scene == "canary":
                self._stop_any_experiment()
            if self.story.state.open_release is None:
                self.start_release(self._next_patch(), "author", ("lead",) * (len(self.story.log) % 2), None)
            self.go_on(until=scene)
        releases = list(self.story.state.releases)
        return releases[-2:][0] if scene == "older" else releases[-1]

    def go_on(self, until="prod"):
        for _ in range(15):
            state = self.story.state
            if state.open_release is None or (release := state.release(state.open_release)).state == until:
                return
            self._step(release)

    def _next_patch(self):
        return f"{(self.story.serves() or '1')[0]}.0.{next(self._ids) + 2}"

    def _step(self, release):
        about = {"release": release.id}
        if release.state == "eval" and release.gate is None:
            self.send(commands.ConcludeGate, **about, gate=PASSED)
        elif release.state == "review" and needs_a_person(release) and self.story.now < release.deadline:
            self.send(commands.Approve, (*release.missing_approvers, f"peer-{len(release.approvals)}")[0], **about)
        elif release.awaits_shadow:
            self.send(commands.ConcludeShadow, **about, shadow=shadow("pass"))
        elif outage := self.story.state.pin("prod").outage:
            self.send(commands.RecordGuardsRestored, outage=outage)
        elif release.state == "canary":
            self.story.after(minutes=10)
            self.send(
                commands.ApplyCanaryAnalysis,
                **about,
                analysis=CanaryAnalysis(step=release.step, verdict="clear", summary="clear"),
            )
        else:
            self.story.after(hours=release.state == "staging")
            self.send(commands.Advance, **about, leaving=release.state)

    def teardown(self):
        """No release is a dead end: once nothing holds it, approvals, verdicts and time take it to an end."""
        if not sys.exception() and (release := self.story.state.open_release):
            self._stop_any_experiment()
            self.send(commands.Resume, "reviewer", release=release)
            self.go_on()
            assert self.story.state.open_release is None

    # Anything at all

    @initialize(policy=POLICIES)
    def begin(self, policy):
        self.set_policy(policy)
        self.meet("prod")

    @rule(policy=POLICIES)
    def set_policy(self, policy):
        self.send(commands.SetPolicy, "admin", policy=Policy.model_validate(policy))

    @rule(version=st.none() | VERSIONS, by=ACTORS, suite=st.sampled_from("ab"), approvers=NAMED)
    def publish(self, version, by, suite, approvers):
        about = About(changelog="Reworded.", approvers=approvers)
        body, suite = content(f"Wording of {version}."), SUITE.but(hash=suite * 64)
        self.send(commands.Publish, by, version=version, content=body, about=about, suite=suite)

    @rule(version=VERSIONS, by=ACTORS, approvers=NAMED, on_behalf_of=st.none() | ACTORS)
    def start_release(self, version, by, approvers, on_behalf_of):
        self.publish(version, "author", "a", approvers)
        release = f"rel_{next(self._ids)}"
        self.send(commands.StartRelease, by, release=release, version=version, on_behalf_of=on_behalf_of)

    @rule(scene=SCENES, by=ACTORS)
    def retry(self, scene, by):
        ended = self.meet(scene)
        version = self.story.state.release(ended).version
        self.send(commands.StartRelease, by, release=f"rel_{next(self._ids)}", version=version, retry_of=ended)

    @rule(scene=st.just("review") | SCENES, by=ACTORS)
    def approve(self, scene, by):
        self.send(commands.Approve, by, release=self.meet(scene))

    @rule(scene=st.just("review") | SCENES)
    def reject(self, scene):
        self.send(commands.Reject, "reviewer", release=self.meet(scene))

    @rule(scene=SCENES)
    def waive(self, scene):
        self.send(commands.WaiveApprover, "admin", release=self.meet(scene), approver="lead")

    @rule(scene=SCENES, kind=st.sampled_from([commands.Pause, commands.Resume]))
    def pause_or_resume(self, scene, kind):
        self.send(kind, "reviewer", release=self.meet(scene))

    @rule(scene=SCENES, full=st.booleans())
    def promote(self, scene, full):
        self.send(commands.Promote, "admin", release=self.meet(scene), full=full)

    @rule(scene=SCENES)
    def abort_under_a_running_workflow(self, scene):
        self.send(commands.Abort, "author", release=self.meet(scene))
        self.advance("newest", days=0)
        self.conclude("newest", "pass")
        self.analyze("newest", 0, "clear", hours=1)

    @rule(scene=SCENES, days=st.sampled_from([8, 0]))
    def advance(self, scene, days):
        release = self.meet(scene)
        self.story.after(days=days)
        for leaving in reversed(OPEN_STATES):
            self.send(commands.Advance, release=release, leaving=leaving)

    @rule(scene=SCENES, verdict=st.sampled_from(["fail", "error", "pass"]))
    def conclude(self, scene, verdict):
        release = self.meet(scene)
        self.send(commands.ConcludeGate, release=release, gate=PASSED.but(verdict=verdict))
        self.send(commands.ConcludeShadow, release=release, shadow=shadow(verdict))

    @rule(scene=SCENES, step=st.integers(0, 1), verdict=VERDICTS, hours=st.sampled_from([0, 25]))
    def analyze(self, scene, step, verdict, hours):
        release, analysis = self.meet(scene), CanaryAnalysis(step=step, verdict=verdict, summary=verdict)
        self.story.after(hours=hours)
        self.send(commands.ApplyCanaryAnalysis, release=release, analysis=analysis)
        self.send(commands.ApplyWatchAnalysis, release=release, analysis=analysis)

    @rule(scene=SCENES, fell_back=st.booleans(), recovers=st.booleans())
    def lose_guards(self, scene, fell_back, recovers):
        self.meet(scene)
        subject = self.story.state.pin("prod").subject or "rel_ended"
        outage = GuardOutage(subject=subject, detected_at=self.story.now, fell_back=fell_back)
        self.send(commands.RecordGuardsLost, outage=outage)
        if recovers:
            self.send(commands.RecordGuardsRestored, outage=outage)

    @rule(env=st.sampled_from(ENVS[::-1]), which=WHICH)
    def pin(self, env, which):
        self.send(commands.SetPin, "admin", env=env, version=self._published(which))

    @rule(scene=SCENES, env=st.sampled_from(ENVS[::-1]), to=st.none() | WHICH, major=st.sampled_from([None, 1]))
    def roll_back(self, scene, env, to, major):
        self.meet(scene)
        pin, logged = self.story.state.pin(env), len(self.story.log)
        on_trial = [band.version for band in pin.split.bands if band.version] if pin.split and major is None else []
        removed = pin.candidate.version if pin.candidate else (*on_trial, pin.stable(major))[0]
        self.send(commands.RollBack, "author", env=env, expected=removed, to=to and self._published(to), major=major)
        assert len(self.story.log) == logged or removed not in self.story.state.pin(env).versions()

    @rule(which=WHICH)
    def deprecate(self, which):
        self.send(commands.Deprecate, "author", version=self._published(which))

    def _published(self, which):
        numbers = list(self.story.state.versions)
        return numbers[-which % len(numbers)]

    # Experiments

    @rule(scene=st.just("review") | TRIALS, by=ACTORS, kind=REVIEWS, which=WHICH)
    def review_a_variant(self, scene, by, kind, which):
        if experiment := self.meet_experiment(scene):
            self.send(kind, by, **_a_variant(experiment, which))

    @rule(scene=TRIALS, which=WHICH, verdict=st.sampled_from(["fail", "error", "pass"]))
    def gate_and_waive(self, scene, which, verdict):
        if experiment := self.meet_experiment(scene):
            self.send(commands.WaiveVariantApprover, "admin", **_a_variant(experiment, which), approver="lead")
            self.send(commands.ConcludeVariantGate, **_a_variant(experiment, which), gate=PASSED.but(verdict=verdict))

    @rule(scene=TRIALS, days=st.sampled_from([15, 0]))
    def advance_experiment(self, scene, days):
        if experiment := self.meet_experiment(scene):
            self.story.after(days=days)
            for leaving in ("running", "review", "eval"):
                self.send(commands.AdvanceExperiment, experiment=experiment.id, leaving=leaving)

    @rule(scene=TRIALS, which=WHICH, verdict=st.sampled_from(["clear", "breach"]), releases=st.booleans())
    def analyze_experiment(self, scene, which, verdict, releases):
        if experiment := self.meet_experiment(scene):
            about = {
                "experiment": experiment.id,
                "results": _results(_a_variant(experiment, which)["version"], verdict),
            }
            self.send(commands.ApplyExperimentAnalysis, **about)
            if releases:
                self.send(commands.ReleaseWinner, "author", **about, release=f"rel_{next(self._ids)}")
            self.send(commands.ConcludeExperiment, **about)

    @rule(scene=TRIALS)
    def stop_under_a_running_workflow(self, scene):
        self.meet_experiment(scene)
        self._stop_any_experiment()
        self.advance_experiment("newest", days=0)

    def meet_experiment(self, scene):
        """None if there has been none, and none can start."""
        if scene != "newest" and self.story.state.open_experiment is None:
            for version in (versions := (self._next_patch(), self._next_patch())):
                self.publish(version, "author", "a", ("lead",) * (len(self.story.log) % 2))
            named, design = f"exp_{next(self._ids)}", Design(metric="error")
            self.send(commands.StartExperiment, "author", experiment=named, versions=versions, design=design)
        for _ in range(2):
            experiment = self._newest_experiment()
            if experiment and experiment.is_open and scene not in ("newest", experiment.state):
                self._step_experiment(experiment)
        return self._newest_experiment()

    def _newest_experiment(self):
        return next(reversed(self.story.state.experiments.values()), None)

    def _step_experiment(self, experiment):
        for variant in experiment.remaining:
            about = {"experiment": experiment.id, "version": variant.version}
            self.send(commands.ConcludeVariantGate, **about, gate=PASSED)
            for approver in ("lead", "peer") if experiment.state == "review" else ():
                self.send(commands.ApproveVariant, approver, **about)
        self.send(commands.AdvanceExperiment, experiment=experiment.id, leaving=experiment.state)

    def _stop_any_experiment(self):
        if experiment := self.story.state.open_experiment:
            self.send(commands.StopExperiment, "author", experiment=experiment)


def walk(machine=Lifecycle, walks=100, rounds=10, **options):
    """Walks on, a round at a time, until every type of event has been caused. Gives the types that never were."""
    counted = type(machine.__name__, (machine,), {"seen": set()})
    quietly = {"database": None, "deadline": None, "suppress_health_check": list(HealthCheck)}
    bounds = settings(max_examples=walks, stateful_step_count=25, **quietly, **options)
    for number in range(rounds):
        run_state_machine_as_test(seed(number)(counted), settings=bounds)
        if counted.seen == EVENT_TYPES.keys():
            break
    return EVENT_TYPES.keys() - counted.seen


def _a_variant(experiment, which):
    return {"experiment": experiment.id, "version": experiment.variants[which % len(experiment.variants)].version}


def _results(winner, guards):
    arm = ArmResult(
        version=winner,
        weight=30,
        keys=9,
        calls=9,
        metrics={},
        guards=CanaryAnalysis(step=0, verdict=guards, summary=guards),
    )
    return Results(answer="winner", summary=f"{winner} won", winner=winner, threshold=0.05, arms=(arm,))
