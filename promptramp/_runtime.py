"""Starts a client's connections and threads in each process, and stops them together."""

import time

from promptramp import _fork_hooks
from promptramp._catalog import Catalog
from promptramp._reporting import Reporter
from promptramp._transport import Service

DEADLINE = 5.0
"""The default timeout of a flush or a close, in seconds."""


class Runtime:
    def __init__(self, service: Service, catalog: Catalog, reporter: Reporter) -> None:
        self._service, self._catalog, self._reporter = service, catalog, reporter
        self._is_closed = False

    def start(self) -> None:
        self._service.start()
        self._reporter.start()
        self._catalog.start()

    def close(self, timeout: float = DEADLINE) -> None:
        _fork_hooks.restart_after_fork()
        if self._is_closed:
            return
        self._is_closed, deadline = True, time.monotonic() + timeout
        _fork_hooks.unregister(self)
        self._catalog.stop()
        self._reporter.stop()
        try:
            self._reporter.flush(deadline)
        finally:
            self._service.disconnect()
            # A thread needs a moment to notice that its socket was shut down.
            deadline = min(max(deadline, time.monotonic() + 0.2), time.monotonic() + DEADLINE)
            for thread in (*self._reporter.threads, *self._catalog.threads):
                thread.join(max(deadline - time.monotonic(), 0))
            self._service.close()
            self._catalog.expire()
            self._reporter.abandon()
