"""One fault run, from an empty database to its record."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing

from benchmarks.fault_run import people, sabotage
from benchmarks.fault_run.apps import run_app
from benchmarks.fault_run.calling import Caller, Follower, Over
from benchmarks.fault_run.record import Record
from benchmarks.fault_run.storm import VICTIMS, Storm, plan
from domain.lifecycle.state import OPEN_STATES
from tests.support.model_server import ModelServer, echo
from tests.support.postgresql import OwnPostgresql
from tests.support.processes import Deployment, OwnTemporal

SUITE = {"cases": [{"id": word, "input": f"say {word}", "checks": [{"equals": word}]} for word in ("billing", "sales")]}
PATIENCE = 300
"""Seconds for the first releases, and for the last ones once the kills are over."""


def run(folder, seed, kills, prompts, breaking=None):
    """Make one fault run and return its record. `breaking` is one of `sabotage.BREAKS`."""
    with ExitStack() as stack:
        model = stack.enter_context(closing(ModelServer()))
        model.answer = _answer
        database, temporal = stack.enter_context(OwnPostgresql()), stack.enter_context(OwnTemporal(folder))
        provider = {"ANTHROPIC_BASE_URL": model.url, "ANTHROPIC_API_KEY": "unused"}
        deployment = stack.enter_context(Deployment(folder, database.url, temporal.address, **provider))
        workers, apis = [deployment.worker(), deployment.worker()], [deployment.serve(), deployment.serve()]
        victims = dict(zip(VICTIMS, [*apis, *workers, temporal, database], strict=True))
        return _Run(folder, seed, victims, deployment.user(apis[0]), prompts, breaking).through(plan(seed, kills))


class _Run:
    def __init__(self, folder, seed, victims, user, prompts, breaking):
        self._folder, self._seed, self._victims, self._user, self._breaking = folder, seed, victims, user, breaking
        self._record, self._kills_done, self._over = Record(), threading.Event(), threading.Event()
        self._urls = [victims["api-1"].url, victims["api-2"].url]
        self._caller = Caller(self._urls, user.tokens, self._record, self._over, keeps_keys=breaking != "keys")
        self._follower = Follower(self._caller, self._record, self._over)
        shared = (seed, user.post("/v1/suites", SUITE, "author")["hash"], self._caller, self._follower, self._record)
        self._teams = [people.Team(f"team/prompt-{index}", *shared) for index in range(prompts)]
        self._threads, self._tasks = ThreadPoolExecutor(prompts + 3), []

    def through(self, bursts):
        with closing(self._caller), self._threads:
            try:
                self._spawn(self._follower.run)
                self._set_the_scene()
                self._release_through(bursts)
                self._read_the_outcome()
            finally:
                self._kills_done.set()
                self._over.set()
        for task in self._tasks:
            if not isinstance(task.exception(), Over | None):
                self._record.errors.append(f"a team or an app met what it did not expect: {task.exception()!r}")
        return self._record

    def _set_the_scene(self):
        """Each prompt's first version goes through the gate and review too, so that no traffic is exempt."""
        for first in [self._spawn(team.begin) for team in self._teams]:
            first.result(PATIENCE)
        token, prompts = self._user.tokens["app"], [team.prompt for team in self._teams]
        for index, url in enumerate(self._urls):
            cache = self._folder / f"app-{index}"
            self._spawn(run_app, url, token, cache, prompts, f"{self._seed}:{index}", self._record, self._over)

    def _release_through(self, bursts):
        patient, _, *busy = self._teams
        scripts = [patient.wait_out, self._forget, *(team.keep_releasing for team in busy)]
        working = [self._spawn(script, self._kills_done) for script in scripts]
        storm = Storm(self._victims, self._follower, self._record)
        storm.run(bursts, steps_between=len(self._teams))
        self._kills_done.set()
        wait(working, PATIENCE)
        self._record.settled_at = time.time()
        storm.note_crashes()

    def _forget(self, calm):
        team = self._teams[1]
        team.forget(calm)
        if self._breaking == "review":
            calm.wait()
            self._follower.until(sabotage.skip_review(self._victims["database"].url, team.prompt))

    def _read_the_outcome(self):
        record, get = self._record, self._caller.get
        for api in ("api-1", "api-2"):
            self._victims[api].ready()
        record.releases = [
            get(f"/v1/releases/{release['id']}") if release["state"] in OPEN_STATES else release
            for release in get("/v1/releases", limit=10_000)
        ]
        record.verification = self._user.get("/v1/verify")
        while page := get("/v1/log", after=record.log[-1]["seq"] if record.log else 0):
            record.log += page

    def _spawn(self, work, *arguments):
        self._tasks.append(self._threads.submit(work, *arguments))
        return self._tasks[-1]


def _answer(request):
    """Slow enough for kills to land in gates."""
    time.sleep(0.2)
    return "wrong" if people.UNFIT in str(request) else echo(request)
