"""Sends calls, scores and captures in batches. The service ignores duplicates, so a batch is safe to resend."""

import threading
import time
from collections import Counter, deque
from typing import Any, Literal

from promptramp._core.compact_json import compact_encoder
from promptramp._core.errors import ServiceError
from promptramp._core.http_errors import is_transient, malformed_response
from promptramp._fork_hooks import restart_after_fork
from promptramp._in_flight import InFlight
from promptramp._logs import warn
from promptramp._transport import Service, Unreachable, backoff_up_to

Kind = Literal["calls", "scores", "captures"]

MAX_WAITING_BYTES: dict[Kind, int] = {"calls": 16_000_000, "scores": 4_000_000, "captures": 4_000_000}
MAX_BATCH: dict[Kind, int] = {"calls": 1000, "scores": 1000, "captures": 100}
MAX_BATCH_BYTES = 1_000_000
"""Below the default request size limit of common proxies."""
OVERDUE_AFTER = 600.0
"""Seconds. The providers' SDKs give a request as long by default."""

_BATCH_DELAY = 0.2
_SEND_TIMEOUT = 15
_BACKGROUND_BACKOFF = backoff_up_to(5)
_FLUSH_BACKOFF = backoff_up_to(1)
_LOG_EVERY = 30

_encode = compact_encoder(allow_nan=False)


class Reporter:
    """Queues reports and sends them to the service. Without a service, it discards every report."""

    def __init__(self, service: Service | None, background: bool, overdue_after: float = OVERDUE_AFTER) -> None:
        self._service, self._background, self._overdue_after = service, background, overdue_after
        self.failing_since: dict[Kind, float] = {}
        """When calls or scores stopped getting through, on the monotonic clock. The guards cannot see those."""
        self.generation = 0
        """Changes in a forked child."""

    def start(self) -> None:
        """Creates the queues and the thread. A forked child starts empty, since its parent sends what was queued."""
        self._waiting: dict[Kind, deque[str]] = {kind: deque() for kind in MAX_BATCH}
        self._bytes = dict.fromkeys(MAX_BATCH, 0)
        # Re-entrant, since a signal handler may close the client in the middle of a report.
        self._lock, self._sending = threading.RLock(), threading.Lock()
        self._changed, self._closed = threading.Event(), threading.Event()
        self._unlogged: Counter[tuple[Kind, str]] = Counter()
        self._not_before = self._next_log = 0.0
        self._in_flight = InFlight(self._overdue_after)
        self.dropped = 0
        self.generation += 1
        self.threads: list[threading.Thread] = []
        if self._service and self._background:
            self.threads.append(threading.Thread(target=self._keep_sending, name="promptramp-report", daemon=True))
            self.threads[0].start()

    def begin_call(self, report: dict[str, Any]) -> None:
        if self._service is None:
            return
        restart_after_fork()
        if self._in_flight.begin(report) and not self._changed.is_set():
            self._changed.set()

    def end_call(self, report: dict[str, Any]) -> bool:
        """Returns whether the call is still to be reported, which it is not once it was overdue."""
        restart_after_fork()
        return self._in_flight.end(report)

    def put_call(self, report: dict[str, Any]) -> None:
        """Queues a call that `end_call` has seen, or that is overdue."""
        self._queue("calls", {name: value for name, value in report.items() if value is not None})

    def put(self, kind: Kind, report: dict[str, Any]) -> None:
        restart_after_fork()
        self._queue(kind, report)

    def _queue(self, kind: Kind, report: dict[str, Any]) -> None:
        if self._service is None:
            return None
        try:
            line = _encode(report)
        except (TypeError, ValueError, RecursionError):
            return self.drop(kind, "it cannot be written as JSON")
        if len(line) > MAX_BATCH_BYTES:
            return self.drop(kind, "it is too large")
        if self._closed.is_set():
            return self.drop(kind, "the client is closed")
        with self._lock:
            self._waiting[kind].append(line)
            self._bytes[kind] += len(line)
            if self._bytes[kind] > MAX_WAITING_BYTES[kind]:
                self._trim(kind)
        if not self._changed.is_set():
            self._changed.set()
        return None

    def drop(self, kind: Kind, why: str, count: int = 1) -> None:
        self._count(kind, why, count)
        self._log_drops()

    def flush(self, deadline: float) -> bool:
        """Sends the queued reports and returns whether none remain. Gives up after three failures to connect."""
        failures = refused_connections = 0
        while (left := deadline - time.monotonic()) > 0 and self._not_before < deadline:
            if (pause := self._not_before - time.monotonic()) > 0:
                time.sleep(pause)
                continue
            if not self._sending.acquire(timeout=min(left, threading.TIMEOUT_MAX)):
                break
            try:
                self._send_waiting(deadline, is_flush=True)
                return True
            except ServiceError as error:
                failures, refused_connections = failures + 1, refused_connections + isinstance(error, Unreachable)
            finally:
                self._sending.release()
                self._log_drops()
            if refused_connections == 3:
                break
            time.sleep(max(min(_FLUSH_BACKOFF.wait(failures - 1), deadline - time.monotonic()), 0))
        return not (any(self._waiting.values()) or self._in_flight.has_starts or self._sending.locked())

    def stop(self) -> None:
        self._queue_overdue()
        self._closed.set()
        self._changed.set()

    def abandon(self) -> None:
        for kind, waiting in self._waiting.items():
            self._count(kind, "the client closed before the service took them", len(waiting))
            waiting.clear()
        self._next_log = 0
        self._log_drops()

    def _keep_sending(self) -> None:
        failures = 0
        while True:
            self._changed.wait(self._in_flight.seconds_until_due())
            if self._closed.wait(self._pause(failures)):
                return
            self._changed.clear()
            try:
                with self._sending:
                    self._send_waiting(float("inf"), is_flush=False)
                failures = 0
            except ServiceError:
                failures += 1
            if failures or self._unlogged or self._closed.is_set():
                self._changed.set()
            self._log_drops()

    def _queue_overdue(self) -> None:
        for report in self._in_flight.take_overdue():
            self.put_call(report)

    def _pause(self, failures: int) -> float:
        asked = max(self._not_before - time.monotonic(), 0)
        return asked + (_BACKGROUND_BACKOFF.wait(failures) if failures else _BATCH_DELAY)

    def _send_waiting(self, deadline: float, is_flush: bool) -> None:
        """Sends only what is queued now, so that a busy app's flush ends and its calls do not starve its scores."""
        if not self._closed.is_set():
            self._queue_overdue()
        has_repeat = self._in_flight.has_repeat
        if not self._waiting["calls"] and (self._in_flight.has_starts if is_flush else self._in_flight.are_starts_due):
            self._send("calls", [], deadline)
        for kind, count in [(kind, len(waiting)) for kind, waiting in self._waiting.items()]:
            while count > 0 and (batch := self._take(kind)):
                count -= len(batch)
                try:
                    self._send(kind, batch, deadline)
                except BaseException:
                    self._put_back(kind, batch)
                    raise
        # A repeated batch carries only the starts that it had, so newer ones may be left.
        if is_flush and has_repeat and self._in_flight.has_starts:
            self._send("calls", [], deadline)

    def _send(self, kind: Kind, batch: list[str], deadline: float) -> None:
        now = time.monotonic()
        if self._service is None or not self._not_before <= now < deadline:
            raise ServiceError("Cannot send before Retry-After has passed, or after the deadline.")
        starts = self._in_flight.starts_to_send() if kind == "calls" else None
        beside = f',"starts":{_encode(starts)}' if starts else ""
        body = f'{{"{kind}":[{",".join(batch)}]{beside}}}'.encode()
        try:
            receipt = self._service.post(f"/v1/{kind}", body, min(deadline - now, _SEND_TIMEOUT))
            self.failing_since.pop(kind, None)
            for refusal in receipt["refused"]:
                self._count(kind, f"refused: {refusal['reason']}", 1)
        except (LookupError, TypeError):
            raise malformed_response(self._service.address) from None
        except ServiceError as error:
            # Refused scores are not sent again, and no later score may come to clear the failure.
            if kind == "calls" or (kind == "scores" and is_transient(error)):
                self.failing_since.setdefault(kind, now)
            if is_transient(error):
                self._not_before = time.monotonic() + error.retry_after
                raise
            self._count(kind, f"refused: {error}", len(batch))
        if kind == "calls":
            self._in_flight.sent(with_calls=bool(batch))

    def _take(self, kind: Kind) -> list[str]:
        batch, size, waiting = list[str](), 0, self._waiting[kind]
        with self._lock:
            while waiting and len(batch) < MAX_BATCH[kind] and size + len(waiting[0]) <= MAX_BATCH_BYTES:
                batch.append(waiting.popleft())
                size += len(batch[-1])
            self._bytes[kind] -= size
        return batch

    def _put_back(self, kind: Kind, batch: list[str]) -> None:
        with self._lock:
            self._waiting[kind].extendleft(reversed(batch))
            self._bytes[kind] += sum(map(len, batch))
            self._trim(kind)

    def _trim(self, kind: Kind) -> None:
        """Drops the oldest reports until the queue fits its limit. A canary needs the most recent calls."""
        while self._bytes[kind] > MAX_WAITING_BYTES[kind] and self._waiting[kind]:
            self._bytes[kind] -= len(self._waiting[kind].popleft())
            self._count(kind, "too many were waiting to be sent", 1)

    def _count(self, kind: Kind, why: str, count: int) -> None:
        with self._lock:
            self.dropped += count
            if count:
                is_room = len(self._unlogged) < 20 or (kind, why) in self._unlogged
                self._unlogged[kind, why if is_room else "other causes"] += count

    def _log_drops(self) -> None:
        """Logs the first drop at once and later drops as periodic totals, so that an outage cannot flood the log."""
        with self._lock:
            if not self._unlogged or time.monotonic() < self._next_log:
                return
            drops, self._unlogged, self._next_log = self._unlogged, Counter(), time.monotonic() + _LOG_EVERY
        for (kind, why), count in drops.items():
            warn("dropped reports", kind=kind, count=count, cause=why)
