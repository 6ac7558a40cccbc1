"""Routes that store and list captured user inputs."""

from typing import Annotated

from fastapi import APIRouter, Query

from api.dependencies import REPORT, AsApp, AsViewer
from api.ingest_limiter import OVERLOADED, Limiter
from application import captures
from application.captures import Captures
from application.report_batches import Receipt
from application.samples import SelectedCapture
from domain.common.names import Env, PromptName
from domain.common.version_numbers import Number
from domain.traffic.reports import MAX_BATCH, Id

router = APIRouter(prefix="/v1/captures", tags=["apps"])

_CAPTURE_WEIGHT = 10
"""A capture holds text, so it counts as this many calls towards the backlog."""


@router.post("", responses=OVERLOADED)
async def report_captures(context: AsApp, limiter: Limiter, body: Captures) -> Receipt:
    """Nothing is stored for a prompt whose policy has capture off. Repeating a batch is harmless."""
    async with limiter.admit(_CAPTURE_WEIGHT * len(body.captures)):
        return await captures.report_captures(context, body)


@router.get("", dependencies=REPORT)
async def list_captures(
    context: AsViewer,
    prompt: PromptName,
    env: Env = "prod",
    call: Annotated[list[Id] | None, Query(max_length=MAX_BATCH)] = None,
    version: Number | None = None,
    since: str | None = None,
    failed: bool = False,
    limit: Annotated[int, Query(ge=1, le=MAX_BATCH)] = 20,
    release: str | None = None,
    score: Annotated[str | None, Query(max_length=200)] = None,
) -> list[SelectedCapture]:
    """Captures, newest first. `failed` keeps those whose call had an error, an invalid output or a refusal.

    `score` is a condition such as `thumbs_up<1`. `release` keeps that release's failing calls, first those that failed
    a check, or with `score` its calls that meet the condition.
    """
    return await captures.list_captures(context, prompt, env, call, version, since, failed, limit, release, score)
