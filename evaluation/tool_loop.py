"""Answers a model's tool calls until its final reply, for the gate and shadow runs alike."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import NamedTuple

from adapters.models import Request
from domain.evals.checks import TimedReply
from domain.evals.tool_results import ToolAnswers, ToolResult
from domain.prompts.content import Content
from promptramp._core.rendering import Message
from promptramp._core.replies import Reply
from promptramp._core.tool_requests import tool_result_turns

MAX_TURNS = 10
"""The most replies in one loop."""


class ToolLoop(NamedTuple):
    messages: list[Message]
    """What the model was sent for its last reply."""
    replies: list[TimedReply]
    is_unfinished: bool = False
    """Whether the model was still calling tools at the limit of turns."""

    @property
    def last(self) -> Reply:
        return self.replies[-1].reply

    @property
    def total(self) -> TimedReply:
        """The last reply, with the tool calls, tokens, latency and cost of all the replies."""
        replies = [timed.reply for timed in self.replies]
        reply = self.last._replace(
            tool_calls=tuple(call for reply in replies for call in reply.tool_calls),
            input_tokens=_sum_if_known(reply.input_tokens for reply in replies),
            output_tokens=_sum_if_known(reply.output_tokens for reply in replies),
            cache_read_tokens=sum(reply.cache_read_tokens for reply in replies),
            cache_write_tokens=sum(reply.cache_write_tokens for reply in replies),
        )
        costs = [timed.cost for timed in self.replies]
        cost = None if None in costs else sum(filter(None, costs))
        return TimedReply(reply, sum(timed.latency_ms for timed in self.replies), cost)


async def run_tool_loop(
    content: Content,
    messages: Sequence[Message],
    results: Sequence[ToolResult],
    ask: Callable[[Request], Awaitable[TimedReply]],
) -> ToolLoop:
    """Asks until a reply calls no tool, or calls a tool that has no result. Raises RenderError and ModelError."""
    loop, answers = ToolLoop(list(messages), []), ToolAnswers(results)
    while True:
        request = Request.of(content, list(loop.messages))
        loop.replies.append(await ask(request))
        reply = loop.last
        answered = [(call, found.result) for call in reply.tool_calls if (found := answers.answer(call))]
        if reply.cut_off or reply.refused or not answered or len(answered) < len(reply.tool_calls):
            return loop
        if len(loop.replies) == MAX_TURNS:
            return loop._replace(is_unfinished=True)
        loop.messages.extend((*reply.turns, *tool_result_turns(request.api, answered)))


def _sum_if_known(counts: Iterable[int | None]) -> int | None:
    listed = list(counts)
    return None if None in listed else sum(filter(None, listed))
