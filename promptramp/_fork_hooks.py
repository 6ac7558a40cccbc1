"""Restarts open clients in a forked child, and closes them when the process exits."""

import atexit
import os
import sys
from typing import Protocol

# A child runs fork hooks in the order of registration. The hooks of `threading` and of the import lock must run before
# this module's hook starts new threads, and this import registers both.
import promptramp._core.late_imports  # noqa: F401


class ForkAware(Protocol):
    def start(self) -> None:
        """Creates new locks, connections and threads, since a forked child cannot use its parent's."""

    def close(self) -> None: ...


_open_clients: set[ForkAware] = set()
_pid = os.getpid()


def register(client: ForkAware) -> None:
    restart_after_fork()
    client.start()
    _open_clients.add(client)
    _close_with_worker()


def unregister(client: ForkAware) -> None:
    _open_clients.discard(client)


def restart_after_fork() -> None:
    """Restarts the registered clients if this process is a new fork.

    Clients also call this when used, since a server that forks in C, as uWSGI does, may skip Python's fork hooks.
    """
    global _pid
    if _pid == os.getpid():
        return
    _pid = os.getpid()
    for client in list(_open_clients):
        client.start()
    if workers := sys.modules.get("multiprocessing.util"):
        workers.register_after_fork(_close_all, _close_with_worker)


def _close_all() -> None:
    restart_after_fork()
    for client in list(_open_clients):
        client.close()


def _close_with_worker(_: object = None) -> None:
    """Closes the clients when a multiprocessing worker ends, since a forked worker does not run `atexit`."""
    if (workers := sys.modules.get("multiprocessing.util")) and sys.modules["multiprocessing"].parent_process():
        workers.Finalize(None, _close_all, exitpriority=0)


atexit.register(_close_all)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=restart_after_fork)
