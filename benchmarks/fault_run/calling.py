"""Sends requests to a service whose processes keep failing."""

import threading
import time
from collections import defaultdict
from contextlib import contextmanager, suppress
from itertools import count

import httpx2

from benchmarks.fault_run.record import Sent
from domain.common.names import WORKFLOW

ENDINGS = {f"release.{how}" for how in ("promoted", "blocked", "rejected", "expired", "aborted", "rolled_back")}


class Over(Exception):
    """The run has ended, so there is no more to wait for."""


class Restored(Exception):
    """The database was restored, so what this thread knew of the log may no longer be true."""


class Caller:
    """Tries the API processes in turn, until one gives an answer that is not a 5xx."""

    def __init__(self, urls, tokens, record, over, keeps_keys):
        self._urls, self._tokens, self._record, self._over, self._keeps_keys = urls, tokens, record, over, keeps_keys
        self._http, self._turns, self._marks = httpx2.Client(timeout=30, verify=False), count(), count()
        self._gate, self._is_held, self._in_flight, self._thread = threading.Condition(), False, 0, threading.local()

    @contextmanager
    def held(self):
        """Wait for the requests in flight, and hold back new ones, so that each is before or after a restore."""
        try:
            with self._gate:
                self._is_held = True
                self._gate.wait_for(lambda: not self._in_flight)
            yield
        finally:
            with self._gate:
                self._is_held = False
                self._gate.notify_all()

    def watch_for_restore(self):
        """Make this thread's requests and waits raise `Restored` after the next restore."""
        self._thread.restores = len(self._record.restores)

    def raise_if_restored(self):
        if getattr(self._thread, "restores", None) not in (None, len(self._record.restores)):
            raise Restored

    def close(self):
        self._http.close()

    def get(self, path, **query):
        return self._ask("GET", path, "admin", None, params=query)[0].raise_for_status().json()

    def mark(self):
        return f"command-{next(self._marks)}"

    def command(self, event, path, by, body, mark, method="POST", repeat=False, **query):
        """Gives the answer, or None for a refusal. With `repeat` it acts as if the first answer had been lost."""
        response, attempts = self._ask(method, path, by, mark, json=body, params=query)
        sent = Sent(mark, event, response.is_success, attempts, time.time())
        assert response.is_success or response.status_code == 409, response.text
        try:
            if repeat and response.is_success:
                again, more = self._ask(method, path, by, mark, json=body, params=query)
                sent = sent._replace(attempts=attempts + more)
                if not again.is_success:
                    self._record.errors.append(f"{mark} was acknowledged, and then refused: {again.text}")
        finally:
            self._record.sent.append(sent)
        return response.json() if response.is_success else None

    def _ask(self, method, path, by, key, **request):
        attempts = count(1)
        while True:
            attempt = next(attempts)
            headers = {"Authorization": f"Bearer {self._tokens[by]}"}
            headers |= {"Idempotency-Key": key} if key and self._keeps_keys else {}
            with self._through_gate(), suppress(httpx2.TransportError):
                url = self._urls[next(self._turns) % len(self._urls)]
                response = self._http.request(method, url + path, headers=headers, **request)
                if response.status_code < 500:
                    return response, attempt
                if response.status_code != 503:
                    self._record.errors.append(f"{method} {path} answered {response.status_code}")
            if self._over.wait(0.2):
                raise Over

    @contextmanager
    def _through_gate(self):
        with self._gate:
            self._gate.wait_for(lambda: not self._is_held)
            self.raise_if_restored()
            self._in_flight += 1
        try:
            yield
        finally:
            with self._gate:
                self._in_flight -= 1
                self._gate.notify_all()


class Follower:
    """One reader of the log tells everyone how their releases are doing."""

    def __init__(self, caller, record, over):
        self._caller, self._events, self._over = caller, record.followed, over
        self._types, self._steps, self._moved = defaultdict(set), 0, threading.Condition()

    def run(self):
        while not self._over.wait(0.1):
            self._caller.watch_for_restore()
            with suppress(Restored):
                events = self._caller.get("/v1/log", after=self._events[-1]["seq"] if self._events else 0)
                with self._moved:
                    self._caller.raise_if_restored()
                    self._steps += sum(event["actor"] == WORKFLOW for event in events)
                    self._add(events)

    def rewind(self, length):
        """Forget the events that a restore undid."""
        with self._moved:
            kept = self._events[:length]
            self._events.clear()
            self._types.clear()
            self._add(kept)

    def _add(self, events):
        for event in events:
            self._types[event["data"].get("release")].add(event["type"])
        self._events += events
        self._moved.notify_all()

    def until(self, release, event=None):
        """Waits for the event or the release's end, and says whether the event came."""
        with self._moved:
            while not self._types[release] & {event, *ENDINGS}:
                if self._over.is_set():
                    raise Over
                self._caller.raise_if_restored()
                self._moved.wait(1)
            return event in self._types[release]

    def until_canary_of(self, prompts, seconds):
        """Wait until the next canary of one of the prompts starts."""
        with self._moved:
            seen = len(self._events)
            self._moved.wait_for(
                lambda: any(e["type"] == "canary.step_started" and e["prompt"] in prompts for e in self._events[seen:]),
                seconds,
            )

    def until_steps(self, more, seconds):
        with self._moved:
            goal = self._steps + more
            self._moved.wait_for(lambda: self._steps >= goal, seconds)
