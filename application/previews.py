"""Previews a draft: what publishing would do, and how the draft renders."""

import json
from asyncio import to_thread
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from application.context import Context
from application.versions import NewVersion, publish_command
from domain.common.errors import Refused
from domain.lifecycle.commands import Publish
from domain.lifecycle.decide import decide
from domain.lifecycle.events import VersionPublished
from domain.lifecycle.rules.numbering import compare, number_for
from domain.lifecycle.state import PromptState
from domain.prompts.content import Content
from domain.prompts.diff import Diff, diff
from domain.prompts.lint import Issue, faults, lint
from promptramp import RenderError
from promptramp._core.rendering import Renderer
from store.eventlog import command_handler


@dataclass
class Preview:
    issues: list[Issue]
    """Lint's findings. If an issue prevents rendering, all the other fields are empty."""
    version: str | None = None
    """The number that the version would get."""
    is_new: bool = False
    refusal: str | None = None
    """Why the draft could not be published, apart from lint."""
    compared_with: str | None = None
    diff: Diff | None = None
    messages: list[dict[str, Any]] | None = None
    render_error: str | None = None


async def preview_of(context: Context, new: NewVersion, samples: dict[str, str]) -> Preview:
    context.caller.require_prompt(new.name)
    # The changelog is usually written last, and the refusal of an empty changelog would hide other refusals.
    new = new.but(about=new.about.but(changelog=new.about.changelog or "-"))
    preview = Preview(await to_thread(lint, new.content, new.about))
    if await to_thread(faults, new.content):
        return preview
    await to_thread(_render, preview, new.content, samples)
    try:
        command, _ = await context.database.read(publish_command, context, new)
        await to_thread(
            _decide, preview, await context.database.read(command_handler.state_for, new.name, command), command
        )
    except Refused as refusal:
        preview.refusal = str(refusal)
    return preview


def _render(preview: Preview, content: Content, samples: dict[str, str]) -> None:
    optional = {variable.name for variable in content.variables if not variable.required}
    given = {name: text for name, text in samples.items() if text or name not in optional}
    renderer = Renderer(content.model_dump(mode="json"))
    try:
        messages = renderer.render(renderer.typed(given), datetime.now(UTC).date())
        json.dumps(messages, ensure_ascii=False).encode()
        preview.messages = messages
    except RenderError as error:
        preview.render_error = str(error)
    except UnicodeEncodeError:
        preview.render_error = "a variable holds half of a surrogate pair"


def _decide(preview: Preview, state: PromptState, command: Publish) -> None:
    if found := compare(state, command.content, command.version):
        preview.compared_with, preview.diff = found.base.number, diff(found.base.content, command.content)
    preview.version = number_for(state, command)
    preview.is_new = any(isinstance(event, VersionPublished) for event in decide(state, command))
