"""Builds the FastAPI application from the routes, the pages and the middleware."""

import asyncio
from importlib import import_module
from importlib.metadata import version
from pkgutil import iter_modules
from typing import Any

from fastapi import FastAPI
from starlette.middleware.body_limit import RequestBodyLimitMiddleware

from adapters import telemetry
from api import problems, routes
from api.body_validation import BodyValidationMiddleware
from api.metrics import MetricsMiddleware
from api.openapi_names import with_released_names
from api.routes import health
from api.web.router import router as pages
from application.guard_monitor import GuardMonitor
from application.why import RecentScans
from store.change_notifier import ChangeNotifier
from store.db.database import Database

MAX_BODY_BYTES = 4_000_000
"""The default limit. A route that accepts more, such as the upload of a suite, sets its own."""


class _Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is None:
            self.openapi_schema = with_released_names(super().openapi())
        return self.openapi_schema


def create_app(database: Database, notifier: ChangeNotifier, temporal: health.TemporalStatus | None = None) -> FastAPI:
    """Build the application. Only /readyz uses `temporal`: no command waits for Temporal."""
    refusal = {
        "description": "Refused",
        "content": {problems.MEDIA_TYPE: {"schema": problems.Problem.model_json_schema()}},
    }
    app = _Api(
        title="promptramp",
        version=version("promptramp"),
        summary="Send an `Idempotency-Key` header with a command, and repeating the request is harmless.",
        # FastAPI's log records would quote exceptions, and health checks would outnumber the useful traces.
        telemetry={"logs": False, "operation_spans": False, "auto_configure": False, "exclude": health.is_check},
        responses={"4XX": refusal, "5XX": refusal},
        generate_unique_id_function=lambda route: route.name,
        # FastAPI's own pages load their scripts from a CDN.
        docs_url=None,
        redoc_url=None,
    )
    app.state.database, app.state.notifier, app.state.temporal = database, notifier, temporal
    app.state.guards, app.state.stopping = GuardMonitor(database, notifier), asyncio.Event()
    app.state.scans = RecentScans()
    problems.install(app)
    # Each middleware wraps those added before it.
    app.add_middleware(RequestBodyLimitMiddleware, max_body_size=MAX_BODY_BYTES)
    app.add_middleware(BodyValidationMiddleware)
    if telemetry.exporters_of("METRICS"):
        app.add_middleware(MetricsMiddleware)
    # Routes are matched in order, so /v1/resolve goes first: apps wait for its answer.
    for module in sorted(iter_modules(routes.__path__), key=lambda module: module.name != "resolve"):
        app.include_router(import_module(f"{routes.__name__}.{module.name}").router)
    app.include_router(pages)
    return app


def create_health_app(database: Database, temporal: health.TemporalStatus) -> FastAPI:
    """Build a worker's application, which serves only the health checks."""
    app = FastAPI(openapi_url=None, telemetry={"exclude": health.is_check})
    app.state.database, app.state.temporal = database, temporal
    app.state.guards, app.state.stopping = None, asyncio.Event()
    problems.install(app)
    app.include_router(health.router)
    return app
