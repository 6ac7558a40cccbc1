"""Tracks the calls that have started and not ended, so that one that hangs or dies is still seen."""

import math
import os
import threading
import time
from collections import Counter, OrderedDict
from operator import itemgetter
from typing import Any

MAX_WATCHED = 50_000
MAX_ARMS = 1000
STARTS_WAIT = 5.0
"""The longest time that a start waits for a batch of calls to carry it, in seconds."""
BATCHES_PER_EXTRA_REQUEST = 4
"""A start goes at once, in a request of its own, if this many batches of calls were sent since the last such one."""

_ARM = ("prompt", "env", "version", "release", "step")
_arm_of = itemgetter(*_ARM)


class InFlight:
    def __init__(self, overdue_after: float) -> None:
        self._overdue_after = overdue_after
        # Re-entrant, since the garbage collector may end an abandoned generator's call at any point.
        self._lock = threading.RLock()
        self._open: OrderedDict[str, tuple[float, dict[str, Any]]] = OrderedDict()
        self._counts: Counter[tuple[Any, ...]] = Counter()
        self._unsent: list[dict[str, Any]] = []
        self._waiting_since = math.inf
        self._batches = BATCHES_PER_EXTRA_REQUEST

    def begin(self, report: dict[str, Any]) -> bool:
        """Watches a call, and returns whether its start is to be sent."""
        now = time.monotonic()
        with self._lock:
            if len(self._open) < MAX_WATCHED:
                self._open[report["id"]] = now, report
            if report["release"] is None or len(self._counts) >= MAX_ARMS:
                return False
            if not self._counts:
                self._waiting_since = now
            self._counts[_arm_of(report)] += 1
        return True

    def end(self, report: dict[str, Any]) -> bool:
        """Stops watching a call. Returns False if it was already reported as overdue."""
        with self._lock:
            self._open.pop(report["id"], None)
            return report.get("error") != "Overdue"

    def take_overdue(self) -> list[dict[str, Any]]:
        now, overdue = time.monotonic(), []
        with self._lock:
            while (oldest := self._oldest()) and now - oldest[0] >= self._overdue_after:
                began, report = oldest
                if self._open.pop(report["id"], None):
                    report["error"] = "Overdue"
                    overdue.append(report | {"cancelled": False, "latency_ms": round((now - began) * 1000, 3)})
        return overdue

    @property
    def has_starts(self) -> bool:
        return bool(self._counts or self._unsent)

    @property
    def has_repeat(self) -> bool:
        return bool(self._unsent)

    @property
    def are_starts_due(self) -> bool:
        """Whether the starts are worth a request of their own."""
        has_waited = time.monotonic() - self._waiting_since >= STARTS_WAIT
        return bool(self._unsent or (self._counts and (has_waited or self._batches >= BATCHES_PER_EXTRA_REQUEST)))

    def starts_to_send(self) -> list[dict[str, Any]]:
        """Returns the starts for a batch. Until `sent`, they keep their ids and counts, so a repeat is harmless."""
        with self._lock:
            if not self._unsent:
                counts, self._counts, self._waiting_since = self._counts, Counter(), math.inf
                self._unsent = [
                    dict(zip(_ARM, arm, strict=True), id=os.urandom(16).hex(), count=count)
                    for arm, count in counts.items()
                ]
            return self._unsent

    def sent(self, with_calls: bool) -> None:
        self._unsent, self._batches = [], self._batches + 1 if with_calls else 0

    def seconds_until_due(self) -> float:
        """Returns how long the sender may sleep. A call that starts meanwhile cannot be overdue any sooner."""
        now = time.monotonic()
        with self._lock:
            began = oldest[0] if (oldest := self._oldest()) else now
            due = min(began + self._overdue_after, self._waiting_since + STARTS_WAIT)
        return min(max(due - now, 0), threading.TIMEOUT_MAX)

    def _oldest(self) -> tuple[float, dict[str, Any]] | None:
        return next(iter(self._open.values()), None)
