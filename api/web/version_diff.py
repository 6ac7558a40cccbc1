"""Compares two versions for a page. A model also reads tools and the output schema, so those are diffed as text."""

from asyncio import to_thread
from typing import Any

from api.web.filters import as_json
from application import versions
from application.context import Context
from domain.prompts.content import Content
from domain.prompts.diff import PartDiff, diff_words


async def compared(context: Context, before: str, after: str) -> dict[str, Any]:
    old, new = [(await context.version(ref))[1].content for ref in (before, after)]
    diff = await versions.diff_versions(context, before, after)
    return {"diff": diff, "definitions": await to_thread(_changed_definitions, old, new)}


def _changed_definitions(before: Content, after: Content) -> list[PartDiff]:
    old, new = _definitions(before), _definitions(after)
    return [
        PartDiff(
            label=label,
            status="added" if label not in old else "changed" if label in new else "removed",
            before=None,
            after=None,
            spans=diff_words(old.get(label, ""), new.get(label, "")),
        )
        for label in old | new
        if old.get(label) != new.get(label)
    ]


def _definitions(content: Content) -> dict[str, str]:
    schema = {} if content.output_schema is None else {"output schema": as_json(content.output_schema)}
    return {f"tool {tool.name}": as_json(tool) for tool in content.tools} | schema
