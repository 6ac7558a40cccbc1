from datetime import UTC, datetime

from fastapi import APIRouter
from pydantic import BaseModel, Field

from api.dependencies import AsAuthor, AsViewer
from api.routes.releases import Why
from application.views.release import Serving
from domain.common.names import Env, PromptName
from domain.common.timestamps import parse_moment
from domain.common.version_numbers import Number
from domain.lifecycle.commands import RollBack, SetPin
from domain.lifecycle.rules.experiment_conflicts import removed_by
from domain.lifecycle.state import PromptState
from store.eventlog.projections import served
from store.registry import catalog

router = APIRouter(prefix="/v1", tags=["pins"])


class _PinKey(BaseModel):
    prompt: str
    env: str


class PinView(Serving, _PinKey):
    pass


class RolledBack(PinView):
    removed: list[str]
    """The versions that it took out: one, or all of an experiment's variants."""


class NewPin(Why):
    ref: str
    env: Env


class Rollback(Why):
    prompt: PromptName
    env: Env = "prod"
    expected: Number | None = Field(None, alias="from")
    """The version to remove. The rollback is refused if it would remove another."""
    to: Number | None = None
    major: int | None = Field(None, ge=0)
    """An older line to roll back, instead of the highest."""


@router.get("/pins")
async def list_pins(context: AsViewer, prompt: PromptName | None = None, at: str | None = None) -> list[PinView]:
    """What each environment serves, or served `at` a date, a time, or a while ago such as `7d`."""
    if prompt is not None:
        context.caller.require_prompt(prompt)
    rows = await context.database.read(catalog.pins, prompt, parse_moment(at, datetime.now(UTC)) if at else None)
    return [PinView.model_validate(r, from_attributes=True) for r in rows if context.caller.covers(r.prompt, r.env)]


@router.post("/pins")
async def set_pin(context: AsAuthor, body: NewPin) -> PinView:
    """On staging or prod this goes round eval and review, so it takes an admin and a reason."""
    prompt, version = await context.version(body.ref)
    command = SetPin(**context.stamp(), env=body.env, version=version.number, reason=body.reason)
    return _view((await context.execute(prompt, command)).state, body.env)


@router.post("/rollbacks")
async def roll_back(context: AsAuthor, body: Rollback) -> RolledBack:
    """Withdraws the candidate or the variants if there are any, and otherwise goes back to what was live before."""
    context.caller.require_prompt(body.prompt)
    await context.database.read(catalog.prompt, body.prompt)
    command = RollBack(**context.stamp(), **body.model_dump(exclude={"prompt"}, by_alias=False))
    events, state = await context.execute(body.prompt, command)
    return RolledBack(**dict(_view(state, body.env)), removed=removed_by(events, state))


def _view(state: PromptState, env: Env) -> PinView:
    return PinView(prompt=state.name, env=env, **served(state.pin(env)))
