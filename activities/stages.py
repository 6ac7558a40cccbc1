"""Moving a release from one stage to the next."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from temporalio import activity

from activities.ledger import Ledger, ReleaseKey
from domain.commands import Advance
from domain.state import Release, ReleaseState, Stage

SHIFT = timedelta(hours=1)
"""How long an activity that waits may run before the workflow starts the next."""


@dataclass(frozen=True)
class Progress:
    """Where the log says that a release is."""

    state: ReleaseState
    wake_in: float | None = None
    """Seconds until time alone could move it on."""
    idle: bool = False
    """Known to have no shadow run, canary or watch going on."""

    @classmethod
    def of(cls, release: Release, now: datetime) -> "Progress":
        due = {"review": release.deadline, "staging": release.earliest_exit}.get(release.state)
        wake_in = None if due is None or release.paused else max((due - now).total_seconds(), 0)
        busy = release.awaits_shadow or release.state == "canary" or release.watch_until is not None
        return cls(release.state, wake_in, idle=not busy)

    def has_work_in(self, state: ReleaseState) -> bool:
        return self.state == state and not self.idle


class Stages:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    @activity.defn
    async def advance(self, key: ReleaseKey, leaving: Stage) -> Progress:
        await self._ledger.execute(key.prompt, Advance(**await self._ledger.stamp(key), leaving=leaving))
        return Progress.of(await self._ledger.release(key), await self._ledger.now())
