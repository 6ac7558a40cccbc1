"""Health checks for load balancers and monitors. They take no token, so they name what is missing but not the cause."""

import asyncio
from collections.abc import Mapping
from typing import Any, Literal, Protocol

from fastapi import APIRouter, HTTPException, Request
from pydantic import BaseModel

from application.guard_monitor import GuardMonitor
from domain.common.value import plural
from store.db import schema
from store.db.database import Database, DatabaseUnavailable

router = APIRouter(tags=["health"])

DATABASE_TIMEOUT_SECONDS = 3


class TemporalStatus(Protocol):
    answers: bool


class Readiness(BaseModel):
    status: Literal["ok", "degraded"]
    missing: dict[str, str]
    """Each dependency that is missing, with what that means."""


def is_check(scope: Mapping[str, Any]) -> bool:
    return scope.get("path") in ("/healthz", "/readyz")


@router.get("/healthz")
async def alive() -> dict[str, str]:
    """The process answers."""
    return {"status": "ok"}


@router.get("/readyz")
async def ready(request: Request, strict: bool = False) -> Readiness:
    """503 without the database or its schema. Anything else that is wrong is `degraded`, and 503 only when `strict`.

    That is: Temporal is down, reports cannot be stored, or a canary is unguarded. Rollback and abort matter most
    at such times, so a load balancer must go on sending requests.
    """
    missing = await _missing_from(request.app.state.database)
    takes_commands, temporal = not missing, request.app.state.temporal
    if temporal is not None and not temporal.answers:
        missing["temporal"] = "Temporal or its namespace does not answer, so releases do not advance."
    if (guards := request.app.state.guards) is not None:
        missing |= _missing_guards(guards)
    if missing and (strict or not takes_commands):
        raise HTTPException(503, "\n".join(f"{name}: {meaning}" for name, meaning in missing.items()))
    return Readiness(status="degraded" if missing else "ok", missing=missing)


async def _missing_from(database: Database) -> dict[str, str]:
    try:
        async with asyncio.timeout(DATABASE_TIMEOUT_SECONDS):
            await database.pool("urgent").read(schema.installation)
    except schema.WrongSchema as error:
        return {"schema": str(error)}
    except (DatabaseUnavailable, TimeoutError):
        return {"database": "The database does not answer."}
    return {}


def _missing_guards(guards: GuardMonitor) -> dict[str, str]:
    missing = {}
    if guards.reports.lag:
        missing["reports"] = "Calls and scores cannot be stored, so no guard can see them."
    if count := sum(found.is_unguarded for found in guards.subjects.values()):
        missing["guards"] = f"No analysis is guarding {plural(count, 'prompt')} with a live canary or experiment."
    return missing
