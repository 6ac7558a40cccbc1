"""Reads, sets and rolls back pins: the versions that each environment serves."""

from dataclasses import dataclass

from pydantic import BaseModel, Field

from application.context import Context
from application.releases import Why
from application.views.rollout import Serving
from domain.common.errors import Refused
from domain.common.names import Env, PromptName
from domain.common.timestamps import parse_moment
from domain.common.version_numbers import Number
from domain.lifecycle.commands import RollBack, SetPin
from domain.lifecycle.events import PinRolledBack
from domain.lifecycle.rules.experiment_conflicts import removed_by
from domain.lifecycle.state import PromptState
from promptramp._core.routing import major_of
from store.eventlog.projections import served
from store.registry import catalog


class _PinKey(BaseModel):
    prompt: str
    env: str


class PinView(Serving, _PinKey):
    pass


class RolledBack(PinView):
    removed: list[str]
    """The versions that the rollback removed: a single version, or all of an experiment's variants."""


class NewPin(Why):
    ref: str
    env: Env


class Rollback(Why):
    prompt: PromptName
    env: Env = "prod"
    expected: Number | None = Field(None, alias="from")
    """The version to remove. The rollback is refused if it would remove any other version."""
    to: Number | None = None
    major: int | None = Field(None, ge=0)
    """An older major version to roll back, instead of the highest."""


async def list_pins(context: Context, prompt: str | None = None, at: str | None = None) -> list[PinView]:
    if prompt is not None:
        context.caller.require_prompt(prompt)
    rows = await context.database.read(catalog.pins, prompt, parse_moment(at, await context.now()) if at else None)
    return [PinView.model_validate(r, from_attributes=True) for r in rows if context.caller.covers(r.prompt, r.env)]


async def set_pin(context: Context, body: NewPin) -> PinView:
    prompt, version = await context.version(body.ref)
    command = SetPin(**context.stamp(), env=body.env, version=version.number, reason=body.reason)
    return _view((await context.execute(prompt, command)).state, body.env)


async def roll_back(context: Context, body: Rollback) -> RolledBack:
    context.caller.require_prompt(body.prompt)
    await context.database.read(catalog.prompt, body.prompt)
    command = RollBack(**context.stamp(), **body.model_dump(exclude={"prompt"}, by_alias=False))
    events, state = await context.execute(body.prompt, command)
    return RolledBack(**dict(_view(state, body.env)), removed=removed_by(events, state))


def _view(state: PromptState, env: Env) -> PinView:
    return PinView(prompt=state.name, env=env, **served(state.pin(env)))


@dataclass(frozen=True)
class RollbackPreview:
    """What an environment serves, and what a rollback there would do."""

    name: Env
    pin: PinView | None
    removes: str | None = None
    restores: str | None = None
    """None if there is no version to go back to."""
    obstacle: str | None = None
    """Why the caller may not roll back."""


async def preview_rollback(context: Context, prompt: str, env: Env, pin: PinView | None) -> RollbackPreview:
    """Dry-run a rollback, so that a page cannot promise another version than the rules would restore."""
    if pin is None:
        return RollbackPreview(env, pin)
    command = RollBack(**context.stamp(), env=env, expected=pin.candidate or pin.version)
    try:
        events, _ = await context.dry_run(prompt, command)
    except Refused:
        return RollbackPreview(env, pin)
    restored = next((event.restored for event in events if isinstance(event, PinRolledBack)), None)
    if pin.candidate:
        restored = (await context.database.read(catalog.prompt, prompt)).pin(env).stable(major_of(pin.candidate))
    return RollbackPreview(env, pin, command.expected, restored, context.why_forbidden(prompt, command))
