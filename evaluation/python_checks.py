"""Loads and calls `python` checks. They are functions that the operator installed, never code from a suite."""

import asyncio
import inspect
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from importlib.metadata import entry_points
from typing import Any

from domain.common.value import did_you_mean
from domain.evals.checks import Grade, Undecided
from evaluation import watchdog

GROUP = "promptramp.checks"
TIMEOUT = 60
PASSING_SCORE = 0.5

Function = Callable[[str, dict[str, Any]], Any]

# A check that hangs keeps its thread, so checks do not share threads with other work.
_threads = ThreadPoolExecutor(thread_name_prefix="python-check")


def load(name: str) -> Function:
    installed = entry_points(group=GROUP)
    if name not in installed.names:
        advice = did_you_mean(name, installed.names)
        raise Undecided(f'no installed package has a {GROUP} entry point named "{name}".{advice}'.rstrip("."))
    try:
        function: Function = installed[name].load()
    except Exception as error:
        raise Undecided(f'the python check "{name}" cannot be loaded: {error!r}') from None
    return function


async def call(name: str, function: Function, output: str, variables: dict[str, Any]) -> Grade:
    def run() -> Any:
        try:
            return function(output, deepcopy(variables))
        except SystemExit as stop:  # it would end the worker
            raise RuntimeError(f"exit({stop.code})") from None

    try:
        with watchdog.allowing(TIMEOUT):
            async with asyncio.timeout(TIMEOUT):
                result = await asyncio.get_running_loop().run_in_executor(_threads, run)
                result = await result if inspect.isawaitable(result) else result
    except Exception as error:
        raise Undecided(f'the python check "{name}" raised {error!r}') from None
    if isinstance(result, bool):
        return Grade(result)
    if isinstance(result, int | float) and 0 <= result <= 1:
        return Grade(result >= PASSING_SCORE, f"it scored {result:g}", float(result))
    raise Undecided(f'the python check "{name}" must return True, False or a score from 0 to 1, not {result!r:.50}')
