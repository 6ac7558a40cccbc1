"""Checks the lifecycle's promises on the events alone, so that a fault in the state cannot hide one in the rules."""

from collections import defaultdict

ENDINGS = {
    *(f"release.{how}" for how in ("blocked", "rejected", "expired", "aborted", "rolled_back")),
    *(f"variant.{how}" for how in ("blocked", "rejected", "expired", "withdrawn")),
}


class Promises:
    """Give `check` each entry in turn."""

    def __init__(self):
        self.release, self.experiment = None, None
        """Those that are open."""
        self.fit_for_prod, self.live_variants = set(), set()
        self._policy, self._authors, self._pasts = None, {}, defaultdict(list)

    def check(self, entry):
        event = entry.event
        if subject := getattr(event, "release", None) or (event.type.startswith("variant.") and _variant(event)):
            assert not ENDINGS & set(self._types(subject)), "an ending was not final"
            self._pasts[subject].append(entry)
        match event.type:
            case "policy.set":
                self._policy = event.policy
            case "version.published":
                assert event.version not in self._authors, "a version was published twice"
                self._authors[event.version] = entry.actor
            case "pin.set" if event.env == "prod":
                assert event.override, "a pin went round the rules unmarked"
                self._enters_prod(event.version)
        if hasattr(event, "release"):
            self._check_release(event)
        if hasattr(event, "experiment"):
            self._check_experiment(entry)

    def _check_release(self, event):
        started = self._pasts[event.release][0]
        if event.type == "release.started":
            assert self.release is None, "two releases are open"
            assert event.terms.policy == self._policy
            self.release = event.release
        if event.type in ("staging.started", "canary.step_started", "release.promoted"):
            self._check_cleared(event.release, event.version, started.actor, started.event.terms)
        if event.type in ("canary.step_started", "release.promoted"):
            self._enters_prod(event.version)
        if event.release == self.release and event.type in {*ENDINGS, "release.promoted"}:
            self.release = None

    def _check_experiment(self, entry):
        event = entry.event
        if event.type == "experiment.started":
            assert self.experiment is None, "two experiments are open"
            self.experiment, self._started = event.experiment, entry
        assert event.experiment == self.experiment or event.type == "experiment.concluded", "a stop was not final"
        if event.type == "experiment.went_live":
            for variant in self._started.event.variants:
                if not ENDINGS & set(self._types(subject := (event.experiment, variant.version))):
                    self._check_cleared(subject, variant.version, self._started.actor, variant.terms)
                    self.live_variants.add(variant.version)
        elif event.type == "variant.withdrawn":
            self.live_variants.discard(event.version)
        elif event.type in ("experiment.finished", "experiment.stopped"):
            self.experiment, self.live_variants = None, set()

    def _enters_prod(self, version):
        assert self.experiment is None, "prod moved on under an experiment"
        self.fit_for_prod.add(version)

    def _check_cleared(self, subject, version, starter, terms):
        past, types = self._pasts[subject], self._types(subject)
        gates = [entry.event.gate.verdict for entry in past if hasattr(entry.event, "gate")]
        approvers = {entry.actor for entry in past if entry.event.type.endswith(".approved")}
        waived = {entry.event.approver for entry in past if entry.event.type.endswith(".approver_waived")}
        assert gates == ["pass"], "it went on without its gate"
        assert not approvers & {self._authors[version], *{starter} - {*terms.approvers}}, "it approved itself"
        assert len(approvers - {starter}) >= max(terms.approvals, terms.policy.review.approvals), "it lacks an approval"
        assert set(terms.approvers) <= approvers | waived, "it lacks a named approval"
        assert types.count("release.paused") == types.count("release.resumed"), "it went on while paused"

    def _types(self, subject):
        return [entry.event.type for entry in self._pasts[subject]]


def _variant(event):
    return event.experiment, event.version
