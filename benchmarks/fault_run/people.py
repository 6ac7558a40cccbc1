"""A team that releases one prompt over and over. The seed fixes what it means to do with each release."""

import time
from random import Random

from benchmarks.fault_run.calling import Restored
from benchmarks.fault_run.record import HARMFUL, UNFIT
from domain.lifecycle.state import OPEN_STATES
from tests.support.story import content

MAX_UNGUARDED_SECONDS = 5
APPROVERS = ("reviewer", "admin")
POLICY = {
    "review": {"approvals": len(APPROVERS)},
    "staging": {"soak": "1s"},
    "canary": {"steps": [30, 60], "step_duration": "1s", "min_keys": 5},
}
_STAGES = ("release.started", "eval.started", "review.opened", "staging.started", "canary.step_started")


def harmful_policy(falls_back):
    """The one step is long, so that only a guard or a fall-back can take the canary from its users."""
    limit = f"{MAX_UNGUARDED_SECONDS}s" if falls_back else "off"
    return POLICY | {
        "staging": {"soak": "0s"},
        "canary": {"steps": [50], "step_duration": "1h", "max_unguarded": limit},
    }


class Team:
    def __init__(self, prompt, seed, suite, caller, follower, record):
        self.prompt, self._random, self._versions = prompt, Random(f"{seed}:{prompt}"), 0
        self._suite, self._caller, self._follower, self._record = suite, caller, follower, record
        self._policy, self._withdrawn = POLICY, set()

    def begin(self):
        self.set_policy()
        self.ship()

    def keep_releasing(self, calm):
        plans = [self.ship] * 3 + [self.abort] * 4 + [self.harm, self.fail, self.reject, self.pause, self.regret]
        self._repeat(lambda: self._random.choice(plans)(), calm)

    def keep_harming(self, calm, policy):
        """Release another harmful version each time that one is rolled back."""

        def harm():
            self._record.harmful.add((self.prompt, f"1.0.{self._versions}"))
            self.harm()

        self._policy = policy
        self._repeat(harm, calm)

    def _repeat(self, plan, calm):
        was_restored = False
        while was_restored or not calm.is_set():
            self._caller.watch_for_restore()
            try:
                if was_restored:
                    self._recover()
                    was_restored = False
                else:
                    self.set_policy()
                    plan()
            except Restored:
                was_restored = True

    def _recover(self):
        """Abort the release that a restore left open, and repeat a stop that it undid, as the manual says to."""
        release = self._caller.get(f"/v1/releases/{self.prompt}")
        if release["state"] in OPEN_STATES:
            self._act(release["id"], "abort", "release.aborted", "author")
        for version in self._withdrawn.intersection(self._caller.get("/v1/feed")["pins"][self.prompt]["stables"]):
            self._roll_back(version)

    def wait_out(self, calm):
        """Its workflow sits in review through every fault and the wipe."""
        release = self._start()
        calm.wait()
        self._approve(release)
        self._follower.until(release)

    def forget(self, _):
        """Start a release that stays one approval short for the whole run."""
        release = self._start()
        self._approve(release, APPROVERS[:1])

    def set_policy(self):
        """Only the idempotency key keeps a repeat of this command out of the log."""
        mark = self._caller.mark()
        self._send("policy.set", f"/v1/policies/{self.prompt}", "admin", self._policy, mark, method="PUT", reason=mark)

    # What becomes of a release

    def ship(self, wording=""):
        release = self._start(wording)
        self._approve(release)
        return self._follower.until(release, "release.promoted")

    def harm(self):
        self.ship(HARMFUL)

    def fail(self):
        self._record.unfit.add((self.prompt, f"1.0.{self._versions}"))
        self.ship(UNFIT)

    def reject(self):
        release = self._start()
        if self._follower.until(release, "review.opened"):
            self._act(release, "reject", "release.rejected", "reviewer")

    def pause(self):
        release = self._reach(self._random.choice(_STAGES[3:]))
        if self._act(release, "pause", "release.paused", "author"):
            time.sleep(self._random.uniform(0, 2))
            self._act(release, "resume", "release.resumed", "reviewer")
        self._follower.until(release)

    def abort(self):
        release = self._reach(self._random.choice([*_STAGES, _STAGES[-1]]))
        time.sleep(self._random.uniform(0, 1))
        if self._act(release, "abort", "release.aborted", "author"):
            self._withdrawn.add(self._version)
            self._check_whether_served()

    def regret(self):
        if self.ship() and self._roll_back(self._version):
            self._withdrawn.add(self._version)
            self._check_whether_served()

    # Steps

    def _start(self, wording=""):
        self._version, self._versions = f"1.0.{self._versions}", self._versions + 1
        mark, text = self._caller.mark(), f"Wording {self._version} of {self.prompt}. {wording}"
        body = {"name": self.prompt, "version": self._version, "content": content(text).model_dump(mode="json")}
        body |= {"about": {"changelog": mark}, "suite": self._suite}
        self._send("version.published", "/v1/versions", "author", body, mark)
        mark = self._caller.mark()
        body = {"ref": f"{self.prompt}@{self._version}", "reason": mark}
        return self._send("release.started", "/v1/releases", "author", body, mark)["id"]

    def _approve(self, release, approvers=APPROVERS):
        if self._follower.until(release, "review.opened"):
            for approver in approvers:
                self._act(release, "approve", "release.approved", approver)

    def _reach(self, stage):
        release = self._start()
        if stage in _STAGES[3:]:
            self._approve(release)
        self._follower.until(release, stage)
        return release

    def _roll_back(self, version):
        mark = self._caller.mark()
        body = {"prompt": self.prompt, "from": version, "reason": mark}
        return self._send("pin.rolled_back", "/v1/rollbacks", "author", body, mark)

    def _check_whether_served(self):
        """Ask twice, to reach both API processes, and read the feed that they give to apps."""
        for _ in range(2):
            pin = self._caller.get("/v1/feed")["pins"][self.prompt]
            if self._version in (*pin["stables"], pin["candidate"] and pin["candidate"]["version"]):
                self._record.served_after_stop.append(f"the API gave out {self.prompt}@{self._version}")

    def _act(self, release, verb, event, by):
        mark = self._caller.mark()
        return self._send(event, f"/v1/releases/{release}/{verb}", by, {"reason": mark}, mark)

    def _send(self, *command, **options):
        return self._caller.command(*command, repeat=self._random.random() < 0.2, **options)
