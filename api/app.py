"""The HTTP application."""

import asyncio
from importlib import import_module
from importlib.metadata import version
from pkgutil import iter_modules

from fastapi import FastAPI

from api import problems, routes
from store.database import Database
from store.tail import Tail

MAX_BODY_BYTES = 4_000_000
"""A route that takes more, as for a suite, says so itself."""


def create_app(database: Database, tail: Tail) -> FastAPI:
    refusal = {
        "description": "Refused",
        "content": {problems.MEDIA_TYPE: {"schema": problems.Problem.model_json_schema()}},
    }
    app = FastAPI(
        title="promptramp",
        version=version("promptramp"),
        summary="Send an `Idempotency-Key` header with a command, and repeating the request is harmless.",
        max_body_size=MAX_BODY_BYTES,
        responses={"4XX": refusal, "5XX": refusal},
        generate_unique_id_function=lambda route: route.name,
        # FastAPI's own pages load their scripts from a CDN.
        docs_url=None,
        redoc_url=None,
    )
    app.state.database, app.state.tail = database, tail
    app.state.stopping = asyncio.Event()
    problems.install(app)
    for module in iter_modules(routes.__path__):
        app.include_router(import_module(f"{routes.__name__}.{module.name}").router)
    return app
