"""Checks that every live canary and experiment is being analysed, and moves its users to stable when it is not.

The monitor runs in each API process, since what it detects may be that every worker is down. It changes the feed
without an append, since the cause may be a database that cannot be written, and logs the change as soon as it can.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple
from uuid import uuid4

import structlog
from sqlmodel import Session

from adapters import logs
from application.commit import execute
from application.report_storage import ReportStorage
from domain.common.names import WORKFLOW, Env
from domain.lifecycle.commands import Command, RecordGuardsLost, RecordGuardsRestored
from domain.rollout.guarding import Guarding, GuardOutage, stable_is_failing
from promptramp._core.routing import major_of
from store.analysis import lag
from store.analysis.lag import LivePin
from store.change_notifier import ChangeNotifier
from store.db import clock
from store.db.database import Database, DatabaseUnavailable
from store.registry.feed import Overrides

INTERVAL_SECONDS = 0.5
STABLE_CHECK_SECONDS = 5
"""How often a busy canary's error counts are read."""
_LAG_WORTH_SENDING = timedelta(seconds=2)

log = structlog.get_logger()


class _StableCheck(NamedTuple):
    is_failing: bool
    batches: int
    at: float


class GuardMonitor:
    def __init__(self, database: Database, notifier: ChangeNotifier) -> None:
        self._database, self._notifier = database, notifier
        self.reports = ReportStorage()
        self.subjects: dict[str, Guarding] = {}
        """By the id of each live release and experiment."""
        self._overrides: Overrides | None = None
        self._stable_checks: dict[str, _StableCheck] = {}
        self._reported: dict[str, bool] = {}
        """The outages that this process has queued or logged, each with whether it fell back."""
        self._unlogged: dict[str, tuple[str, Command]] = {}

    async def run(self) -> None:
        # Separate loops, so that a write that hangs cannot delay a fall-back.
        async with asyncio.TaskGroup() as group:
            for work in (self.check, self._log_changes, self.reports.retry):
                group.create_task(_repeat(work))

    async def overrides(self, env: Env) -> Overrides:
        """Return how the feed must change the environment's pins."""
        if env == "prod" and self._overrides is None:
            await self.check()
        return (self._overrides or {}) if env == "prod" else {}

    def unguarded_for(self, env: Env, prefix: str) -> dict[str, float]:
        """Return the seconds that each lagging prompt has used of its limit, for apps that may be cut off next."""
        return {
            found.prompt: round(found.lag.total_seconds(), 1)
            for found in (self.subjects.values() if env == "prod" else ())
            if found.lag >= _LAG_WORTH_SENDING and found.limit and not found.is_past_limit
            if found.prompt.startswith(prefix)
        }

    async def check(self) -> None:
        now, live, self._stable_checks = await self._database.pool("urgent").read(self._read)
        self.subjects = {subject: self._assess(subject, found, now) for subject, found in live.items()}
        self._reported = {subject: fell for subject, fell in self._reported.items() if subject in live}
        for subject, found in live.items():
            self._queue_change(subject, found, now)
        overrides: Overrides = {
            subject: "fall_back" if found.falls_back else "no_limit"
            for subject, found in self.subjects.items()
            if found.limit and (found.falls_back or found.stable_is_failing)
        }
        before, self._overrides = self._overrides, overrides
        if overrides != (before or {}):
            self._notifier.announce_feed_change()

    def _read(self, session: Session) -> tuple[datetime, dict[str, LivePin], dict[str, _StableCheck]]:
        live, now = lag.live_pins(session), clock.now(session)
        return now, live, {subject: self._check_stable(session, subject, found, now) for subject, found in live.items()}

    def _check_stable(self, session: Session, subject: str, live: LivePin, now: datetime) -> _StableCheck:
        prompt, pin, traffic = live
        last = self._stable_checks.get(subject)
        is_recent = last is not None and time.monotonic() - last.at < STABLE_CHECK_SECONDS
        # A fall-back depends on the answer, so an unguarded prompt's counts are always read afresh.
        if (
            last
            and (is_recent or last.batches == traffic.batches)
            and not self._assess(subject, live, now).is_unguarded
        ):
            return last
        versions = [pin.candidate.version] if pin.candidate else list(pin.variants())
        errors, rule = partial(lag.recent_errors, session, prompt), pin.fallback
        stable = pin.stable(major_of(versions[0])) if versions else None
        is_failing = bool(rule and stable and stable_is_failing(rule, errors(stable), [*map(errors, versions)]))
        return _StableCheck(is_failing, traffic.batches, time.monotonic())

    def _assess(self, subject: str, live: LivePin, now: datetime) -> Guarding:
        prompt, pin, traffic = live
        awaits_analysis = pin.outage is not None and (
            traffic.analysed_at is None or traffic.analysed_at < pin.outage.detected_at
        )
        guarding = Guarding(
            prompt=prompt,
            limit=pin.fallback.after if pin.fallback else None,
            analysis_lag=now - (traffic.unanalysed_since or now),
            reports_lag=self.reports.lag,
            in_outage=awaits_analysis or isinstance(self._unlogged.get(subject, ("", None))[1], RecordGuardsLost),
            stable_is_failing=self._stable_checks[subject].is_failing,
        )
        return guarding._replace(in_outage=True) if pin.outage and guarding.is_unguarded else guarding

    def _queue_change(self, subject: str, live: LivePin, now: datetime) -> None:
        guarding, logged = self.subjects[subject], live.pin.outage
        if not guarding.is_past_limit:
            self._reported.pop(subject, None)
            if logged:
                restored = RecordGuardsRestored(by=WORKFLOW, at=now, outage=logged, reason="a worker analysed it again")
                self._unlogged[subject] = live.prompt, restored
        # Once for each outage: if only this process cannot store reports, the others would log its end each time.
        elif self._reported.get(subject) != guarding.falls_back:
            self._reported[subject] = guarding.falls_back
            outage = GuardOutage(subject=subject, detected_at=now, fell_back=guarding.falls_back)
            log.error("a canary or experiment is unguarded", prompt=live.prompt, cause=guarding.describe())
            lost = RecordGuardsLost(by=WORKFLOW, at=now, outage=outage, reason=guarding.describe())
            self._unlogged[subject] = live.prompt, lost

    async def _log_changes(self) -> None:
        for subject, change in list(self._unlogged.items()):
            await execute(self._database.pool("urgent"), self._notifier, *change, uuid4().hex, keep_time=True)
            if self._unlogged.get(subject) is change:
                del self._unlogged[subject]


async def _repeat(work: Callable[[], Awaitable[None]]) -> None:
    while True:
        try:
            await work()
        except DatabaseUnavailable:
            pass  # The notifier and the routes already log this.
        except Exception as error:
            log.exception("the guard monitor failed", cause=logs.describe(error))
        await asyncio.sleep(INTERVAL_SECONDS)
