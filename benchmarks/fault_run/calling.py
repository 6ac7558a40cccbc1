"""Sends requests to a service whose processes keep being killed."""

import threading
import time
from collections import defaultdict
from contextlib import suppress
from itertools import count

import httpx2

from benchmarks.fault_run.record import Sent
from domain.common.names import WORKFLOW

ENDINGS = {f"release.{how}" for how in ("promoted", "blocked", "rejected", "expired", "aborted", "rolled_back")}


class Over(Exception):
    """The run has ended, so there is no more to wait for."""


class Caller:
    """Tries the API processes in turn, until one gives an answer that is not a 5xx."""

    def __init__(self, urls, tokens, record, over, keeps_keys):
        self._urls, self._tokens, self._record, self._over, self._keeps_keys = urls, tokens, record, over, keeps_keys
        self._http, self._turns, self._marks = httpx2.Client(timeout=30, verify=False), count(), count()

    def close(self):
        self._http.close()

    def get(self, path, **query):
        return self._ask("GET", path, "admin", None, params=query)[0].raise_for_status().json()

    def mark(self):
        return f"command-{next(self._marks)}"

    def command(self, event, path, by, body, mark, method="POST", repeat=False, **query):
        """Gives the answer, or None for a refusal. With `repeat` it acts as if the first answer had been lost."""
        response, attempts = self._ask(method, path, by, mark, json=body, params=query)
        at = time.time()
        if repeat and response.is_success:
            again, more = self._ask(method, path, by, mark, json=body, params=query)
            attempts += more
            if not again.is_success:
                self._record.errors.append(f"{mark} was acknowledged, and then refused: {again.text}")
        assert response.is_success or response.status_code == 409, response.text
        self._record.sent.append(Sent(mark, event, response.is_success, attempts, at))
        return response.json() if response.is_success else None

    def _ask(self, method, path, by, key, **request):
        attempts = count(1)
        while True:
            attempt = next(attempts)
            headers = {"Authorization": f"Bearer {self._tokens[by]}"}
            headers |= {"Idempotency-Key": key} if key and self._keeps_keys else {}
            with suppress(httpx2.TransportError):
                url = self._urls[next(self._turns) % len(self._urls)]
                response = self._http.request(method, url + path, headers=headers, **request)
                if response.status_code < 500:
                    return response, attempt
                if response.status_code != 503:
                    self._record.errors.append(f"{method} {path} answered {response.status_code}")
            if self._over.wait(0.2):
                raise Over


class Follower:
    """One reader of the log tells everyone how their releases are doing."""

    def __init__(self, caller, record, over):
        self._caller, self._events, self._over = caller, record.followed, over
        self._types, self._steps, self._moved = defaultdict(set), 0, threading.Condition()

    def run(self):
        while not self._over.wait(0.1):
            events = self._caller.get("/v1/log", after=self._events[-1]["seq"] if self._events else 0)
            with self._moved:
                for event in events:
                    self._types[event["data"].get("release")].add(event["type"])
                    self._steps += event["actor"] == WORKFLOW
                self._events += events
                self._moved.notify_all()

    def until(self, release, event=None):
        """Waits for the event or the release's end, and says whether the event came."""
        with self._moved:
            while not self._types[release] & {event, *ENDINGS}:
                if self._over.is_set():
                    raise Over
                self._moved.wait(1)
            return event in self._types[release]

    def until_steps(self, more, seconds):
        with self._moved:
            goal = self._steps + more
            self._moved.wait_for(lambda: self._steps >= goal, seconds)
