"""Runs the checks of claimed jobs, as far as they cost nothing."""

import asyncio
import json
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import partial
from typing import TypeVar

import structlog

from adapters import logs, telemetry
from domain.traffic.reports import Capture
from evaluation import python_checks, sample_checks
from evaluation.sample_checks import Unfinished, Verdict
from promptramp._core.rendering import Message
from promptramp._core.replies import Reply
from store.grading.jobs import Job, Result

BATCH_SECONDS = 1
"""After this long, the rest of a batch goes back to the queue, so that slow checks hold up no other prompt."""
LEASE = timedelta(seconds=20)
PYTHON_LEASE = LEASE + timedelta(seconds=python_checks.TIMEOUT)
NOT_STARTED = Result("waiting", is_an_attempt=False)

T = TypeVar("T")

# Apart from the threads that analyses use, and with room for some that a check has hung.
_threads = ThreadPoolExecutor(16, "live-check")
log = structlog.get_logger()
_results = telemetry.meter.create_counter("promptramp.grades", "{grade}", "Checks that ended on live replies.")


async def off_the_loop(work: Callable[[], T]) -> T:
    return await asyncio.get_running_loop().run_in_executor(_threads, work)


def begin(job: Job) -> Verdict | Unfinished:
    try:
        capture = Capture.model_construct(
            call=job.call, **json.loads(job.sample.inputs), **json.loads(job.sample.outputs)
        )
        return sample_checks.begin(job.check, capture, job.sample, job.content)
    except Exception as error:  # One odd sample must not stop the queue.
        log.warning("a check crashed", metric=job.metric, cause=logs.describe(error))
        return Verdict(None, cause=f"the check crashed with {type(error).__name__}")


def run_local(jobs: list[Job]) -> list[Result]:
    """Runs checks that need only the reply. It blocks, so call it in a thread."""
    end, results = time.monotonic() + BATCH_SECONDS, []
    for job in jobs:
        verdict = begin(job)
        assert isinstance(verdict, Verdict)
        results.append(result_of(verdict))
        if time.monotonic() > end:
            break
    return results + [NOT_STARTED] * (len(jobs) - len(results))


async def run_python(jobs: list[Job]) -> list[Result]:
    end, results = time.monotonic() + BATCH_SECONDS, []
    for job in jobs:
        begun = await off_the_loop(partial(begin, job))
        results.append(
            result_of(begun if isinstance(begun, Verdict) else await sample_checks.finish(begun, _no_grader))
        )
        if time.monotonic() > end:
            break
    return results + [NOT_STARTED] * (len(jobs) - len(results))


def result_of(verdict: Verdict) -> Result:
    if verdict.passed is None:
        return Result("failed", text=verdict.cause)
    return Result("graded", verdict.passed, verdict.reason or None)


def count(kind: str, results: list[Result]) -> None:
    for state in ("graded", "failed", "lost"):
        if ended := sum(result.state == state for result in results):
            _results.add(ended, {"kind": kind, "state": state})


async def _no_grader(question: list[Message]) -> Reply:
    raise AssertionError("a rubric is not a free check")
