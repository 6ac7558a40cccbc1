"""Sorts tests into the suites that `make check`, `make test` and `make soak` run, as `pytest --suite=NAME`."""

from functools import cache
from inspect import isclass, isfunction, ismodule
from pathlib import Path

SUITES = ("check", "test", "soak")

SOAK_FILES = frozenset(
    Path(__file__).parents[1] / name
    for name in (
        "api/test_fuzzing.py",
        "benchmarks/test_fault_run.py",
        "benchmarks/test_simulation.py",
        "domain/lifecycle/test_review_cannot_be_skipped.py",
        "domain/lifecycle/test_state_machine.py",
    )
)
"""Listed by file, so that the other suites do not pay for importing them."""

_SERVER_FIXTURES = {"api", "browser", "needs_postgresql", "temporal_address"}
_SERVER_MODULES = {"tests.support.postgresql", "tests.support.processes", "tests.support.service"}


def includes_file(suite, path):
    return (path in SOAK_FILES) == (suite == "soak")


def is_quick(item):
    """Whether `make check` runs the test: it needs no server, starts no process and is not marked `slow`."""
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    return not (
        _SERVER_FIXTURES.intersection(item.fixturenames)
        or parameters.get("database_url") == "postgresql"
        or _imported_modules(item.module) & _SERVER_MODULES
        or _starts_processes(item.module)
        or item.get_closest_marker("slow")
    )


def _starts_processes(module):
    return bool(_imported_modules(module) & {"subprocess", "tests.support.processes"})


def longest_first(items):
    """Put the files that start processes first, so that no worker begins a long file while the others are finishing."""
    long = {item.module for item in items if _starts_processes(item.module) or "browser" in item.fixturenames}
    return sorted(items, key=lambda item: item.module not in long)


@cache
def _imported_modules(module):
    """The modules that a test file imports, or takes a class or a function from."""
    found = vars(module).values()
    return {value.__name__ for value in found if ismodule(value)} | {
        value.__module__ for value in found if isclass(value) or isfunction(value)
    }
