"""Moving a release from one stage to the next."""

from dataclasses import dataclass
from datetime import datetime

from temporalio import activity

from activities.ledger import Ledger, ReleaseKey
from domain.commands import Advance
from domain.state import Release, ReleaseState, Stage


@dataclass(frozen=True)
class Progress:
    """Where the log says that a release is."""

    state: ReleaseState
    wake_in: float | None = None
    """Seconds until time alone could move it on."""

    @classmethod
    def of(cls, release: Release, now: datetime) -> "Progress":
        due = (
            None
            if release.paused
            else {"review": release.deadline, "staging": release.earliest_exit}.get(release.state)
        )
        return cls(release.state, None if due is None else max((due - now).total_seconds(), 0))


class Stages:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    @activity.defn
    async def advance(self, key: ReleaseKey, leaving: Stage) -> Progress:
        await self._ledger.execute(key.prompt, Advance(**await self._ledger.stamp(key), leaving=leaving))
        return Progress.of(await self._ledger.release(key), await self._ledger.now())
