"""Imports slow modules on first use, without letting a fork interrupt the import."""

import os
import threading
from importlib import import_module
from typing import Any

_importing = threading.RLock()


def late_import(name: str) -> Any:
    """Imports a module. A fork waits for the import, since a child that inherits an unfinished one would hang."""
    with _importing:
        return import_module(name)


def _replace_lock() -> None:
    global _importing
    _importing = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _importing.acquire(), after_in_parent=lambda: _importing.release(), after_in_child=_replace_lock
    )
