import json
from asyncio import to_thread
from datetime import UTC, datetime
from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict, Field
from sqlmodel import Session

from api.context import AsAuthor
from api.routes.versions import NewVersion, command_for
from domain.commands import Publish
from domain.content import Content, JsonObject
from domain.decide import decide
from domain.diff import Diff, diff
from domain.events import VersionPublished
from domain.lint import Issue, faults, lint
from domain.refusals import Refused
from domain.rules.numbering import compare, number_for
from domain.scope import command_scope
from domain.state import PromptState
from promptramp import RenderError
from promptramp._rendering import Renderer
from store.projections import load_head, load_scope

router = APIRouter(prefix="/v1", tags=["versions"])


class UnsavedVersion(NewVersion):
    variables: JsonObject = Field(default_factory=dict)
    """To render it with. Text is read as the variable's declared type."""


class Preview(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    issues: list[Issue]
    """What lint finds. If one keeps the version from being rendered, all that follows is empty."""
    version: str | None = None
    """The number that it would have."""
    is_new: bool = False
    refusal: str | None = None
    """Why it could not be published, lint apart."""
    compared_with: str | None = None
    diff: Diff | None = None
    messages: list[dict[str, Any]] | None = None
    render_error: str | None = None


@router.post("/previews")
async def preview(context: AsAuthor, body: UnsavedVersion) -> Preview:
    """What publishing would do, and how the version renders. It changes nothing."""
    context.caller.require_prompt(body.name)
    answer = Preview(issues=await to_thread(lint, body.content, body.about))
    if await to_thread(faults, body.content):
        return answer
    await to_thread(_render, answer, body.content, body.variables)
    try:
        command, _ = await command_for(context, body)
        await to_thread(_decide, answer, await context.database.read(_state, body.name, command), command)
    except Refused as refusal:
        answer.refusal = str(refusal)
    return answer


def _render(answer: Preview, content: Content, variables: JsonObject) -> None:
    renderer = Renderer(content.model_dump(mode="json"))
    try:
        messages = renderer.render(renderer.typed(variables), datetime.now(UTC).date())
        json.dumps(messages, ensure_ascii=False).encode()
        answer.messages = messages
    except RenderError as error:
        answer.render_error = str(error)
    except UnicodeEncodeError:
        answer.render_error = "a variable holds half of a surrogate pair"


def _state(session: Session, name: str, command: Publish) -> PromptState:
    state, _ = load_head(session, name)
    return load_scope(session, state, command_scope(state, command))


def _decide(answer: Preview, state: PromptState, command: Publish) -> None:
    if found := compare(state, command.content, command.version):
        answer.compared_with, answer.diff = found.base.number, diff(found.base.content, command.content)
    answer.version = number_for(state, command)
    answer.is_new = any(isinstance(event, VersionPublished) for event in decide(state, command))
