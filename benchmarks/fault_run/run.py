"""One fault run, from an empty database to its record."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing

from benchmarks.fault_run import people, sabotage
from benchmarks.fault_run.apps import App
from benchmarks.fault_run.calling import Caller, Follower, Over
from benchmarks.fault_run.installation import Installation
from benchmarks.fault_run.plan import APIS, WORKERS
from benchmarks.fault_run.record import UNFIT, Record, Restore
from benchmarks.fault_run.storm import Storm
from domain.lifecycle.state import OPEN_STATES
from tests.support.model_server import ModelServer, echo

SUITE = {"cases": [{"id": word, "input": f"say {word}", "checks": [{"equals": word}]} for word in ("billing", "sales")]}
PATIENCE = 120
"""Seconds for the first releases, and for the last ones once the faults are over."""
HARMFUL_PROMPTS = ("team/harmful-0", "team/harmful-1", "team/harmful-2")
"""Several, so that one has a live canary while the others' next versions are on their way."""


def run(folder, seed, bursts, prompts, breaking=None):
    """Make one fault run and return its record. `breaking` is one of `sabotage.BREAKS`."""
    with ExitStack() as stack:
        model = stack.enter_context(closing(ModelServer()))
        model.answer = _answer
        installation = Installation(stack, folder, ANTHROPIC_BASE_URL=model.url, ANTHROPIC_API_KEY="unused")
        return _Run(folder, seed, installation, prompts, breaking).through(bursts)


class _Run:
    def __init__(self, folder, seed, installation, prompts, breaking):
        self._folder, self._seed, self._installation, self._breaking = folder, seed, installation, breaking
        self._record, self._calm, self._over = Record(HARMFUL_PROMPTS), threading.Event(), threading.Event()
        self._user = user = installation.user
        self._caller = Caller(installation.urls, user.tokens, self._record, self._over, keeps_keys=breaking != "keys")
        self._follower = Follower(self._caller, self._record, self._over)
        shared = (seed, user.post("/v1/suites", SUITE, "author")["hash"], self._caller, self._follower, self._record)
        self._teams = [people.Team(f"team/prompt-{index}", *shared) for index in range(prompts)]
        self._harmful_teams = [people.Team(name, *shared) for name in HARMFUL_PROMPTS]
        self._threads, self._tasks, self._apps = ThreadPoolExecutor(prompts + len(HARMFUL_PROMPTS) + 1), [], []

    def through(self, bursts):
        with closing(self._caller), self._threads:
            try:
                self._spawn(self._follower.run)
                self._set_the_scene()
                self._release_through(bursts)
                self._read_the_outcome()
            finally:
                self._calm.set()
                self._over.set()
                self._stop_apps()
        for task in self._tasks:
            if not isinstance(task.exception(), Over | None):
                self._record.errors.append(f"a team met what it did not expect: {task.exception()!r}")
        return self._record

    def _set_the_scene(self):
        """Each prompt's first version goes through the gate and review too, so that no traffic is exempt."""
        teams = [*self._teams, *self._harmful_teams]
        for first in [self._spawn(team.begin) for team in teams]:
            first.result(PATIENCE)
        token, prompts = self._user.tokens["app"], [team.prompt for team in teams]
        for name, url in zip(("app-1", "app-2"), self._installation.urls, strict=True):
            clock = self._installation.clock_settings(name)
            self._apps.append(App(self._folder / f"{name}.files", url, token, prompts, f"{self._seed}:{name}", clock))

    def _release_through(self, bursts):
        patient, _, *busy = self._teams
        scripts = [patient.wait_out, self._forget, *(team.keep_releasing for team in busy)]
        working = [self._spawn(script, self._calm) for script in scripts]
        policy = people.harmful_policy(falls_back=self._breaking != "fallback")
        working += [self._spawn(team.keep_harming, self._calm, policy) for team in self._harmful_teams]
        storm = Storm(self._installation, self._follower, self._record, self._restore)
        storm.run(bursts, steps_between=3 * len(self._teams))
        self._calm.set()
        wait(working, PATIENCE)
        self._record.settled_at = time.time()
        storm.note_crashes()

    def _forget(self, calm):
        team = self._teams[1]
        team.forget(calm)
        if self._breaking == "review":
            calm.wait()
            self._follower.until(sabotage.skip_review(self._installation.database_url, team.prompt))

    def _restore(self):
        """Back up, let the work go on so that there is something to lose, and restore."""
        backed_up_at, record = time.time(), self._record
        self._installation.back_up()
        self._follower.until_steps(len(self._teams), seconds=10)
        with self._caller.held():
            self._installation.stop(WORKERS)
            before, stopped_at = self._read_log(), time.time()
            self._installation.stop(APIS)
            self._installation.restore()
            restore = Restore(backed_up_at, stopped_at, list(record.followed), before, self._read_log())
            record.restores.append(restore)
            self._follower.rewind(restore.kept)

    def _read_the_outcome(self):
        record, get = self._record, self._caller.get
        self._stop_apps()
        record.releases = [
            get(f"/v1/releases/{release['id']}") if release["state"] in OPEN_STATES else release
            for release in get("/v1/releases", limit=10_000)
        ]
        record.verification = get("/v1/verify")
        followed = list(record.followed)
        self._over.set()
        record.log, record.followed = self._read_log(), followed

    def _read_log(self):
        """Read the whole log directly, also while the caller's requests are held."""
        for name in APIS:
            self._installation.victims[name].ready()
        log = []
        while page := self._user.get("/v1/log", after=log[-1]["seq"] if log else 0):
            log += page
        return log

    def _stop_apps(self):
        while self._apps:
            self._apps.pop().stop(self._record)

    def _spawn(self, work, *arguments):
        self._tasks.append(self._threads.submit(work, *arguments))
        return self._tasks[-1]


def _answer(request):
    """Slow enough for faults to land in gates."""
    time.sleep(0.2)
    return "wrong" if UNFIT in str(request) else echo(request)
