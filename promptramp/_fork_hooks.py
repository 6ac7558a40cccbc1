"""What happens to open clients when the process forks or ends."""

import atexit
import os
import sys
import threading
from importlib import import_module
from typing import Any, Protocol


class Resident(Protocol):
    def start(self) -> None:
        """Makes its locks, connections and threads anew: a fork's child can use none of its parent's."""

    def close(self) -> None: ...


_residents: set[Resident] = set()
_pid = os.getpid()
_importing = threading.RLock()


def enter(resident: Resident) -> None:
    notice_fork()
    resident.start()
    _residents.add(resident)
    _close_with_worker()


def leave(resident: Resident) -> None:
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


def late_import(name: str) -> Any:
    """A fork waits for this: a child that inherits half of an import would hang on it."""
    with _importing:
        return import_module(name)


def _close_all() -> None:
    notice_fork()
    for resident in list(_residents):
        resident.close()


def _close_with_worker(_: object = None) -> None:
    """multiprocessing ends a forked worker without running `atexit`."""
    if (workers := sys.modules.get("multiprocessing.util")) and sys.modules["multiprocessing"].parent_process():
        workers.Finalize(None, _close_all, exitpriority=0)


def _in_child() -> None:
    global _importing
    _importing = threading.RLock()
    notice_fork()


atexit.register(_close_all)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _importing.acquire(), after_in_parent=lambda: _importing.release(), after_in_child=_in_child
    )
