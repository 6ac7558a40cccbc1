"""The real API and worker, on an event loop in a thread, so that tests can be plain functions."""

import asyncio
import threading
import traceback
from contextlib import suppress
from functools import cache

import httpx2

import worker
from adapters import temporal
from api.app import create_app
from api.server import serve
from application.steps.context import ActivityContext
from background.live_grading import LiveGrading
from cli.processes.process import listen, url_of
from domain.lifecycle.authorization import ROLES, Caller
from domain.lifecycle.state import EARLY_ENDINGS
from promptramp import Client
from store import upgrade
from store.access import tokens
from store.change_notifier import ChangeNotifier
from store.db.database import Database
from tests.support.story import NAME, content
from tests.support.waiting import eventually, unwatch, watch
from tests.support.workflow_failures import WorkflowFailures

SUITE = {"cases": [{"id": "one", "input": "say billing", "checks": [{"equals": "billing"}]}]}
"""A suite that the default model passes."""


@cache
def _router():
    """FastAPI prepares an app's routes at its first request, which takes longer than most tests. They hold no state."""
    return create_app(None, None).router


class Service:
    def __init__(self, database_url):
        self.database_url, self.database = database_url, Database(database_url)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._parts, self._workflow_failures = {}, WorkflowFailures()
        self.run(self.database.append(upgrade.migrate))
        self.tokens = {role: self.token(role, role) for role in ROLES}
        self.notifier = ChangeNotifier(self.database)
        self._start("notifier", self.notifier.run())
        self.url = "http://127.0.0.1:0"
        self.start_api()
        self.http = httpx2.Client(base_url=self.url, timeout=60, verify=False)  # plain HTTP needs no certificates
        watch(self._fault)

    # Its parts

    def run(self, awaitable):
        async def wait():
            return await awaitable

        return asyncio.run_coroutine_threadsafe(wait(), self._loop).result(120)

    def start_api(self):
        """Start the API. After a restart it keeps its port."""
        listener = listen("127.0.0.1", httpx2.URL(self.url).port)
        self.url, self.app = url_of(listener), create_app(self.database, self.notifier)
        self.app.router = _router()
        self._start("api", serve(self.app, listener))

    def start_worker(self, address=None, client=None, clock=None):
        self.temporal = client or (self.run(temporal.connect(address)) if address else self.temporal)
        self._start("worker", worker.work(ActivityContext(self.database, self.notifier, clock), self.temporal))
        if "grading" not in self._parts:
            self.start_grading()

    def start_grading(self, part="grading", database=None):
        """Start the part of a worker that grades samples, which needs no Temporal."""
        self._start(part, LiveGrading(ActivityContext(database or self.database, self.notifier)).run())

    def stop(self, part):
        """Stop a part: `api`, `worker` or `grading`."""

        async def cancel(task):
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task

        self.run(cancel(self._parts.pop(part)))

    def close(self):
        unwatch(self._fault)
        self._workflow_failures.close()
        self.http.close()
        for part in reversed(list(self._parts)):
            self.stop(part)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        self.database.close()

    def _start(self, part, coroutine):
        async def create():
            return asyncio.create_task(coroutine)

        self._parts[part] = self.run(create())

    def _fault(self):
        for part, task in list(self._parts.items()):
            if task.done() and not task.cancelled() and (error := task.exception()):
                return f"the {part} crashed:\n{''.join(traceback.format_exception(error))}"
        return self._workflow_failures.repeated

    # Requests, as its users make them

    def token(self, actor, role, **limits):
        return self.run(self.database.write(tokens.create, Caller(actor=actor, role=role, **limits), "test"))[1]

    def request(self, method, path, body=None, by="admin", headers=None, **query):
        """`by` is a role, a token, or None."""
        auth = {"Authorization": f"Bearer {self.tokens.get(by, by)}"} if by else {}
        return self.http.request(method, path, json=body, params=query or None, headers=auth | (headers or {}))

    def get(self, path, by="admin", **query):
        return _json(self.request("GET", path, by=by, **query))

    def post(self, path, body=None, by="admin"):
        return _json(self.request("POST", path, body, by))

    def client(self, **options):
        return Client(**{"url": self.url, "token": self.tokens["app"]} | options)

    def policy(self, name=NAME, **policy):
        return _json(self.request("PUT", f"/v1/policies/{name}", policy))

    def publish(self, version="1.0.0", name=NAME, body=None, suite=SUITE, by="author", **about):
        return self.post(
            "/v1/versions",
            {
                "name": name,
                "version": version,
                "content": (body or content(f"Wording of {version}.")).model_dump(mode="json"),
                "about": {"changelog": "Reworded."} | about,
                "suite": suite and self.post("/v1/suites", suite, by)["hash"],
            },
            by,
        )

    def pin(self, version="1.0.0", name=NAME, env="prod", **publishing):
        """Publishes a version and serves it at once, which needs no worker."""
        self.publish(version, name, **publishing)
        return self.post("/v1/pins", {"ref": f"{name}@{version}", "env": env, "reason": "to set the scene"})

    def release(self, version="1.0.0", name=NAME, **publishing):
        """Publishes a version and starts its release. Gives the release's id."""
        self.publish(version, name, **publishing)
        return self.post("/v1/releases", {"ref": f"{name}@{version}"}, "author")["id"]

    def act(self, release, verb, by="reviewer", **body):
        return self.post(f"/v1/releases/{release}/{verb}", body, by)

    def status(self, release=NAME):
        return self.get(f"/v1/releases/{release}")

    def until(self, release, state, **fields):
        """Wait until the release has this state and these fields, and return it. Fail if it ends another way."""

        def reached():
            found = self.status(release)
            # A prompt's name stands for its newest release, and a newer one may yet start.
            if found["id"] == release and not _can_reach(found["state"], state):
                raise AssertionError(
                    f"{release} cannot reach {state}: it ended in {found['state']} ({found['reason']})"
                )
            return found if all(found[key] == value for key, value in {"state": state, **fields}.items()) else None

        def seen():
            found = self.status(release)
            return f"{state} {fields}; it is in {found['state']} ({found['reason'] or found['waiting_for']})"

        return eventually(reached, what=seen)

    def types(self, name=NAME):
        return [event["type"] for event in self.get("/v1/log", prompt=name)]

    def serves(self, env="prod", name=NAME):
        return next((pin for pin in self.get("/v1/pins", prompt=name) if pin["env"] == env), None)


def _can_reach(current, wanted):
    if current == "prod":
        return wanted in ("prod", "rolled_back")
    return current == wanted or current not in EARLY_ENDINGS


def _json(response):
    assert response.is_success, response.text
    return response.json()
