"""Waits for a condition, and fails as soon as something that the condition depends on has broken."""

import time

_health_checks = set()


def watch(check):
    """Make every wait fail once `check()` returns the description of a fault."""
    _health_checks.add(check)


def unwatch(check):
    _health_checks.discard(check)


def eventually(condition, seconds=60, what=None, fail_fast=True):
    """Wait until `condition()` returns something true, and return that. Clean-up code passes `fail_fast=False`."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        if fail_fast and (fault := _first_fault()):
            raise AssertionError(f"stopped waiting, because {fault}")
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what or condition}"
        time.sleep(0.03)
    return found


def _first_fault():
    for check in tuple(_health_checks):
        # Another thread may have stopped the watched part on purpose in the meantime.
        if (fault := check()) and check in _health_checks:
            return fault
    return None
