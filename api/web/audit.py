"""The audit pages: the filtered log, its CSV export, and what was live at any moment."""

import csv
import io
from collections.abc import AsyncIterator, Iterable
from dataclasses import asdict
from datetime import UTC
from typing import Annotated

from fastapi import Depends, Query, Response
from fastapi.responses import StreamingResponse

from api.web.pages import PAGE_SIZE, page, page_router
from api.web.session import Visit
from application import pins
from application.audit_log import EventView, LogSearch, search_events
from domain.common.errors import Invalid
from domain.common.timestamps import parse_moment
from domain.lifecycle.events import EVENT_TYPES
from formats.parsing.csv_escaping import escape_formula

router = page_router()

BATCH = 500
_OWN_COLUMNS = ("seq", "at", "prompt", "type", "actor", "override", "reason", "hash")
_DATA_COLUMNS = ("version", "release", "experiment", "env", "weight", "restored")


Filtered = Annotated[LogSearch, Depends()]


@router.get("/audit")
async def audit_page(
    visit: Visit, filters: Filtered, before: Annotated[int | None, Query(ge=1, lt=2**63)] = None
) -> Response:
    found, refusal = [], None
    try:
        found = await search_events(visit.context, await filters.event_filter(visit.context), before, PAGE_SIZE + 1)
    except Invalid as error:
        refusal = error
    older = found[PAGE_SIZE - 1].seq if len(found) > PAGE_SIZE else None
    values = {"events": found[:PAGE_SIZE], "before": before, "older": older, "types": sorted(EVENT_TYPES)}
    return await page(visit, "audit.html", refusal, filters=asdict(filters), **values)


@router.get("/audit.csv")
async def export(visit: Visit, filters: Filtered) -> Response:
    wanted = await filters.event_filter(visit.context)

    async def lines() -> AsyncIterator[str]:
        yield "\ufeff" + _as_csv([(*_OWN_COLUMNS, *_DATA_COLUMNS)])  # Excel needs the BOM to read UTF-8
        before = None
        while batch := await search_events(visit.context, wanted, before, BATCH):
            yield _as_csv(map(_row, batch))
            before = batch[-1].seq

    headers = {"Content-Disposition": 'attachment; filename="promptramp-audit.csv"'}
    return StreamingResponse(lines(), media_type="text/csv", headers=headers)


@router.get("/live")
async def live_page(visit: Visit, at: str = "", prompt: str = "", after: str = "") -> Response:
    moment, refusal = None, None
    served: dict[str, dict[str, pins.PinView]] = {}
    try:
        moment = parse_moment(at.strip() or "now", await visit.context.now())
        for pin in await pins.list_pins(visit.context, at=moment.isoformat()):
            if prompt.strip().lower() in pin.prompt and pin.prompt > after:
                served.setdefault(pin.prompt, {})[pin.env] = pin
    except Invalid as error:
        refusal = error
    rows = [{"name": name, "pins": found} for name, found in served.items()]
    values = {
        "rows": rows[:PAGE_SIZE],
        "after": after,
        "next": rows[PAGE_SIZE - 1]["name"] if len(rows) > PAGE_SIZE else None,
    }
    return await page(visit, "live.html", refusal, at=at, moment=moment, prompt=prompt, **values)


def _row(event: EventView) -> list[object]:
    own = dict(event) | {"at": event.at.astimezone(UTC).isoformat()}
    cells = [*(own[name] for name in _OWN_COLUMNS), *(event.data.get(name) for name in _DATA_COLUMNS)]
    return [escape_formula(cell) if isinstance(cell, str) else cell for cell in cells]


def _as_csv(rows: Iterable[Iterable[object]]) -> str:
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue()
