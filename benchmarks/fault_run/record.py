"""What was seen during a fault run, from outside the service. Times are the one machine's, in seconds."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

UNFIT, HARMFUL = "Answer wrongly.", "Time out."
"""Wordings. The first fails its gate, and the second fails every call in an app."""


class Sent(NamedTuple):
    """A command that got a definite answer."""

    mark: str
    """Unique, and sent as its reason or changelog, so that it can be found in the log without its key."""
    event: str
    """The type that it appends."""
    acknowledged: bool
    attempts: int
    at: float


class Use(NamedTuple):
    prompt: str
    version: str
    at: float
    stale: bool
    fell_back: bool = False


class Outage(NamedTuple):
    name: str
    began: float
    ended: float


class Restore(NamedTuple):
    backed_up_at: float
    """When the backup began."""
    stopped_at: float
    followed: list[dict]
    log_before: list[dict]
    log_after: list[dict]

    @property
    def kept(self) -> int:
        """How many events the restored log shares with the one that it replaced."""
        pairs = enumerate(zip(self.log_before, self.log_after, strict=False))
        return next((n for n, (old, new) in pairs if old != new), min(len(self.log_before), len(self.log_after)))

    @property
    def lost(self) -> list[dict]:
        return self.log_before[self.kept :]


@dataclass
class Record:
    harmful_prompts: tuple[str, ...]
    harmful: set[tuple[str, str]] = field(default_factory=set)
    """Those prompts' versions that fail every call."""
    faults: Counter = field(default_factory=Counter)
    """By kind and victim."""
    kills_were_of_ready: list[bool] = field(default_factory=list)
    """False for a process that was still starting."""
    outages: list[Outage] = field(default_factory=list)
    restores: list[Restore] = field(default_factory=list)
    wipes: int = 0
    storm: tuple[float, float] = (0, 0)
    """From the first fault to the last."""
    settled_at: float = 0
    sent: list[Sent] = field(default_factory=list)
    unfit: set[tuple[str, str]] = field(default_factory=set)
    """The versions that the model answers wrongly."""
    uses: list[Use] = field(default_factory=list)
    failed_gets: list[str] = field(default_factory=list)
    app_starts: int = 0
    served_after_stop: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    """500s, and processes that ended by themselves."""
    followed: list[dict] = field(default_factory=list)
    """The log, as a reader got it while it grew."""
    log: list[dict] = field(default_factory=list)
    releases: list[dict] = field(default_factory=list)
    verification: dict = field(default_factory=dict)
