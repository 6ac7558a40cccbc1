"""For apps with no SDK: the service routes and renders for them, with the SDK's own router and renderer."""

import asyncio
import json
from hashlib import sha256
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field, JsonValue
from pydantic_core import to_json

from api.context import AsApp, Context
from api.problems import MEDIA_TYPE, Problem
from domain.base import Value
from domain.content import Example, JsonObject, Part, Provider, Tool, Variable
from domain.names import Env, PromptName
from promptramp import RenderError
from promptramp._call import text_hash
from promptramp._routing import hash_of
from promptramp._snapshot import Version, origin

router = APIRouter(prefix="/v1", tags=["apps"])

MAX_KEY = 1000
_SETTINGS = ("model", "provider", "parameters", "tools", "output_format", "output_schema")


class _Chosen(Value):
    name: str
    version: str
    hash: str
    reason: str
    """Why the key got this version."""
    call: dict[str, Any]
    """Add an `id` and the outcome, and send it to `/v1/calls`. A canary counts just calls that have these fields."""
    model: str | None
    provider: Provider | None
    parameters: JsonObject
    tools: list[Tool]
    output_format: str
    output_schema: JsonObject | None


class Resolved(_Chosen):
    messages: list[Part]
    variables: list[Variable]
    examples: list[Example]


class Rendered(_Chosen):
    messages: list[dict[str, Any]]


class Rendering(BaseModel, extra="forbid"):
    prompt: PromptName
    env: Env = "prod"
    key: Annotated[str, Field(max_length=MAX_KEY)] | Annotated[int, Field(strict=True)] | None = None
    major: int | None = Field(None, ge=0)
    variables: dict[str, JsonValue] = Field(default_factory=dict)


@router.get("/resolve", response_model=Resolved, responses={304: {"description": "As `If-None-Match` has it"}})
async def resolve(
    context: AsApp,
    request: Request,
    prompt: PromptName,
    env: Env = "prod",
    key: Annotated[str | None, Query(max_length=MAX_KEY, description="A user, tenant or conversation id.")] = None,
    major: Annotated[int | None, Query(ge=0, description="Take no version with a higher major number.")] = None,
) -> Response:
    """The version that a key is to get, with its messages as templates."""
    version, chosen = await _choose(context, request, prompt, env, key, major)
    body = to_json(chosen | version.content)
    headers = {"ETag": f'"{sha256(body).hexdigest()[:32]}"', "Cache-Control": "private, no-cache"}
    held = request.headers.get("if-none-match", "")
    if headers["ETag"] in held or held == "*":
        return Response(status_code=304, headers=headers)
    return Response(body, headers=headers, media_type="application/json")


@router.post("/render", response_model=Rendered)
async def render(context: AsApp, request: Request, body: Rendering) -> Response:
    """The version that a key is to get, rendered. When that fails, the 422 has a `call` too, to be reported."""
    version, chosen = await _choose(context, request, body.prompt, body.env, body.key, body.major)
    try:
        # A template with loops can take a while.
        return await asyncio.to_thread(_rendered, version, chosen, body.variables)
    except RenderError as error:
        detail = f"{version.name} {version.version}: {error}"
        problem = dict(Problem(title="Unprocessable Entity", status=422, detail=detail))
        return Response(
            json.dumps(problem | {"call": chosen["call"] | {"error": "RenderError"}}), 422, None, MEDIA_TYPE
        )


async def _choose(
    context: Context, request: Request, prompt: str, env: Env, key: object, major: int | None
) -> tuple[Version, dict[str, Any]]:
    context.caller.require_prompt(prompt)
    context.caller.require_env(env)
    key_hash, snapshot = hash_of(key), await request.app.state.views[env].current()
    version, route = snapshot.choose(prompt, key_hash, major, among=context.caller.prefix)
    about = {"name": prompt, "version": version.version, "hash": version.hash, "reason": route.reason}
    return version, about | {"call": origin(prompt, env, key_hash, route) | {"model": version.content["model"]}}


def _rendered(version: Version, chosen: dict[str, Any], variables: dict[str, Any]) -> Response:
    messages = version.render(variables)
    call = chosen["call"] | {"text_hash": text_hash(messages)}
    answer = chosen | {"call": call, "messages": messages} | {name: version.content[name] for name in _SETTINGS}
    try:
        # As ASCII, since a variable may hold text that is not valid Unicode.
        return Response(json.dumps(answer, allow_nan=False), media_type="application/json")
    except ValueError:
        raise RenderError("a turn holds a number that JSON has no form for") from None
