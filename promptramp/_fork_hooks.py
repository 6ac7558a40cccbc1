"""What happens to open clients when the process forks or ends."""

import atexit
import os
import sys
from typing import Protocol


class ForkAware(Protocol):
    def start(self) -> None:
        """Makes its locks, connections and threads anew: a fork's child can use none of its parent's."""

    def close(self) -> None: ...


_residents: set[ForkAware] = set()
_pid = os.getpid()


def enter(resident: ForkAware) -> None:
    notice_fork()
    resident.start()
    _residents.add(resident)
    _close_with_worker()


def leave(resident: ForkAware) -> None:
    _residents.discard(resident)


def notice_fork() -> None:
    """Also called on use, since a server that forks in C, as uWSGI does, may run none of Python's hooks."""
    global _pid
    if _pid == os.getpid():
        return
    _pid = os.getpid()
    for resident in list(_residents):
        resident.start()
    if workers := sys.modules.get("multiprocessing.util"):
        workers.register_after_fork(_close_all, _close_with_worker)


def _close_all() -> None:
    notice_fork()
    for resident in list(_residents):
        resident.close()


def _close_with_worker(_: object = None) -> None:
    """multiprocessing ends a forked worker without running `atexit`."""
    if (workers := sys.modules.get("multiprocessing.util")) and sys.modules["multiprocessing"].parent_process():
        workers.Finalize(None, _close_all, exitpriority=0)


atexit.register(_close_all)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=notice_fork)
