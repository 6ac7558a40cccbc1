"""Applies a metric's check to a captured reply, for workers and for `promptramp grade`."""

import re
from collections.abc import Awaitable, Callable
from datetime import date
from functools import cache
from typing import Any, NamedTuple, Protocol

from domain.evals import checks, llm_grader
from domain.evals.checks import Check, Grade, LlmGraderCheck, LocalCheck, Python, TimedReply, Undecided, innermost
from domain.evals.suite import Case
from domain.prompts.content import Content
from domain.traffic.reports import Capture
from evaluation import python_checks
from evaluation.checking import describe_failure, run_check, run_local_check
from evaluation.tool_loop import ToolLoop
from evaluation.version_under_test import VersionUnderTest
from promptramp._core.limits import MAX_OUTPUT_BYTES, MAX_TOOL_CALLS
from promptramp._core.rendering import Message
from promptramp._core.replies import Reply, ToolCall
from promptramp._core.reply_types import text_of

TRUNCATED = "the reply was over the size limit, and its start does not decide the check"
NO_ARGUMENTS = (
    "it needs the tools' arguments, which the sample lacks. They were too large, were streamed, "
    "or were not in the redact hook's `redacted_tool_calls`"
)

_LOOKS_AT_THE_END = re.compile(r"\$|\\[zbB]")
_python_function = cache(python_checks.load)


class CallFacts(Protocol):
    """What a call's report says about its reply."""

    @property
    def latency_ms(self) -> float | None: ...
    @property
    def cost(self) -> float | None: ...
    @property
    def refusal(self) -> bool | None: ...
    @property
    def invalid_reason(self) -> str | None: ...


class Verdict(NamedTuple):
    passed: bool | None
    """None if the check could not decide."""
    reason: str = ""
    """It may quote the sample."""
    cause: str | None = None
    """Why the check could not decide, in words that quote no sample."""


class Unfinished(NamedTuple):
    """A check that still needs a grader or a Python function."""

    check: Check
    case: Case
    seen: TimedReply
    conversation: list[Message]


def begin(check: Check, capture: Capture, call: CallFacts, content: Content) -> Verdict | Unfinished:
    """Does all of a check that needs no I/O. It can take a second of CPU, so call it off the event loop."""
    case = Case.model_construct(id=capture.call, vars=capture.variables, input=_last_user_text(capture))
    try:
        (check,) = case.all_checks((check,))
    except ValueError as error:
        return Verdict(None, str(error), "the check uses a variable that the call lacks, or whose value does not fit")
    inner, seen = innermost(check), TimedReply(_reply(capture, call), call.latency_ms or 0, call.cost)
    is_cut = capture.output_truncated and not _lacks_only_arguments(capture)
    try:
        # The start of a JSON reply is never valid.
        version = VersionUnderTest(content.but(output_format="text") if is_cut else content, date.min, {})
        if fault := next(version.faults_in(ToolLoop([], [seen]), [check]), None):
            return Verdict(False, fault)
        if is_cut and not _start_decides(inner, seen):
            return Verdict(None, TRUNCATED, TRUNCATED)
        if capture.output_truncated and _needs_missing_arguments(inner, seen):
            return Verdict(None, NO_ARGUMENTS, NO_ARGUMENTS)
        if isinstance(inner, checks.MaxLatency) and call.latency_ms is None:
            raise Undecided("max_latency_ms cannot be checked, since the call reported no latency")
        if isinstance(inner, LocalCheck):
            return _verdict(check, run_local_check(check, seen))
    except Undecided as error:
        lacks_a_fact = isinstance(inner, checks.MaxLatency | checks.MaxCost)
        return Verdict(None, str(error), str(error) if lacks_a_fact else "the check could not be applied to the reply")
    return Unfinished(check, case, seen, _blind_conversation(capture))


async def finish(rest: Unfinished, ask: Callable[[list[Message]], Awaitable[Reply]]) -> Verdict:
    """Runs a Python check, or has `ask` put a question to the grader. Errors from `ask` pass through."""

    async def ask_grader(rubric: str) -> Reply:
        return await ask(llm_grader.question(rubric, rest.conversation, rest.seen.reply))

    try:
        return _verdict(rest.check, await run_check(rest.check, rest.case, rest.seen, _python_function, ask_grader))
    except Undecided as error:
        if isinstance(inner := innermost(rest.check), Python):
            cause = f'the python check "{inner.python}" is not installed, raised an error or gave no grade'
            return Verdict(None, str(error), cause)
        return Verdict(None, str(error), "the grader gave no clear verdict")


def _verdict(check: Check, grade: Grade) -> Verdict:
    if grade.passed or (isinstance(innermost(check), LlmGraderCheck) and grade.why):
        return Verdict(grade.passed, grade.why)
    return Verdict(False, describe_failure(check, grade))


def _reply(capture: Capture, call: CallFacts) -> Reply:
    tool_calls = tuple(ToolCall(str(each.get("name")), each.get("arguments")) for each in capture.tool_calls)
    is_cut_off = call.invalid_reason == "cut_off"
    return Reply(capture.output or "", refused=bool(call.refusal), cut_off=is_cut_off, tool_calls=tool_calls)


def _last_user_text(capture: Capture) -> str | None:
    """Returns what a suite's case calls its `input`."""
    said: Any = next((turn.get("content") for turn in reversed(capture.turns) if turn.get("role") == "user"), None)
    return text_of(said) or None


def _blind_conversation(capture: Capture) -> list[Message]:
    """Returns what the user gave. The version's own messages are left out, since they would tell the arms apart."""
    inputs: list[Any] = (
        [{"role": "user", "content": dict(sorted(capture.variables.items()))}] if capture.variables else []
    )
    return [*inputs, *capture.turns]


def _lacks_only_arguments(capture: Capture) -> bool:
    """Returns whether a truncated sample has its whole text and every tool's name."""
    room = MAX_OUTPUT_BYTES - len((capture.output or "").encode())
    lacks_arguments = any(each.get("arguments") is None for each in capture.tool_calls)
    # A cut drops the whole of a character that does not fit, which leaves up to three bytes of room.
    return lacks_arguments and room > 3 and len(capture.tool_calls) < MAX_TOOL_CALLS


def _needs_missing_arguments(check: Check, seen: TimedReply) -> bool:
    """A rubric needs them only if the reply has no text, since the arguments are then all that there is to grade."""
    lacking = {call.name for call in seen.reply.tool_calls if call.arguments is None}
    if isinstance(check, checks.ToolCallCheck):
        return check.tool_call.name in lacking and not check.grade(seen).passed
    return isinstance(check, LlmGraderCheck) and bool(lacking) and not seen.reply.text.strip()


def _start_decides(check: Check, start: TimedReply) -> bool:
    """Returns whether a check gives the same grade on the start of a reply as on any reply that goes on from there."""
    match check:
        case checks.Refuses() | checks.MaxLatency() | checks.MaxCost():
            return True
        case checks.Contains() | checks.ContainsAny() | checks.ContainsAll() | checks.ToolCallCheck():
            return check.grade(start).passed
        case checks.Regex(regex=pattern):
            return not _LOOKS_AT_THE_END.search(pattern) and check.grade(start).passed
        case checks.MaxLength():
            return not check.grade(start).passed
        case checks.Equals(equals=wanted):
            return len(start.reply.text.strip()) > 3 * len(wanted)  # Folding case at most triples a length.
        case _:
            return False
