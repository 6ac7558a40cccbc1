"""Exports metrics about the API's own traffic and the installation's state.

The state is read here and not in a worker, so that the reconciler's lag still shows when every worker is down.
"""

import asyncio
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import get_args

from opentelemetry.metrics import CallbackOptions, Observation
from sqlmodel import Session, func, select
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from adapters.telemetry import meter
from application.guard_monitor import GuardMonitor
from domain.lifecycle.state import EARLY_ENDINGS, OPEN_STATES
from domain.webhooks.notices import DeliveryState
from store.db.database import Database, DatabaseUnavailable
from store.db.tables.operation import DeliveryRow
from store.db.tables.projections import ReleaseRow
from store.eventlog import signal_outbox

_INGEST = {"/v1/calls": "call", "/v1/scores": "score"}

_reports = meter.create_counter("promptramp.reports", "{report}", "Calls and scores that apps reported.")
_clients = meter.create_up_down_counter("promptramp.clients", "{client}", "Clients that hold a push connection open.")


class MetricsMiddleware:
    """Counts from responses: an event stream is a connected client, and a receipt gives the reports ingested."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        _clients.add(0)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        streaming, ingested = False, None

        async def counting(message: Message) -> None:
            nonlocal streaming, ingested
            if message["type"] == "http.response.start" and message["status"] == 200:
                ingested = _INGEST.get(scope["path"]) if scope["method"] == "POST" else None
                if Headers(raw=message["headers"]).get("content-type", "").startswith("text/event-stream"):
                    streaming = True
                    _clients.add(1)
            elif ingested:
                receipt = json.loads(message["body"])
                _reports.add(receipt["accepted"], {"kind": ingested, "outcome": "accepted"})
                _reports.add(len(receipt["refused"]), {"kind": ingested, "outcome": "refused"})
            await send(message)

        try:
            await self._app(scope, receive, counting)
        finally:
            if streaming:
                _clients.add(-1)


def observe(database: Database, guards: GuardMonitor) -> None:
    """Register the gauges, once per process. They read the database at collection, on the exporter's thread."""

    def gauge(name: str, unit: str, about: str, read: Callable[[Session], list[Observation]]) -> None:
        def collect(_: CallbackOptions) -> Iterable[Observation]:
            with suppress(DatabaseUnavailable):
                return asyncio.run(database.read(read))
            return ()

        meter.create_observable_gauge(f"promptramp.{name}", [collect], unit, about)

    gauge("releases", "{release}", "Releases in each state.", _releases)
    gauge("reconciler.lag", "s", "How long the oldest signal to a workflow has been pending.", _lag)
    gauge("webhook.deliveries", "{delivery}", "Deliveries in each state.", _deliveries)

    def longest_lag(_: CallbackOptions) -> Iterable[Observation]:
        analysis = max((found.analysis_lag.total_seconds() for found in guards.subjects.values()), default=0)
        yield Observation(analysis, {"cause": "analysis"})
        yield Observation(guards.reports.lag.total_seconds(), {"cause": "reports"})

    about = "How long a canary's traffic has waited for an analysis, or reports could not be stored."
    meter.create_observable_gauge("promptramp.unguarded", [longest_lag], "s", about)


def _releases(session: Session) -> list[Observation]:
    return _by_state(session, ReleaseRow, (*OPEN_STATES, "prod", *EARLY_ENDINGS))


def _lag(session: Session) -> list[Observation]:
    return [Observation(signal_outbox.lag(session))]


def _deliveries(session: Session) -> list[Observation]:
    return _by_state(session, DeliveryRow, get_args(DeliveryState))


def _by_state(session: Session, table: type[ReleaseRow | DeliveryRow], states: Iterable[str]) -> list[Observation]:
    counts = dict(session.exec(select(table.state, func.count()).group_by(table.state)).all())
    return [Observation(counts.get(state, 0), {"state": state}) for state in states]
