"""What was seen during a fault run, from outside the service. Times are the one machine's, in seconds."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple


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


@dataclass
class Record:
    kills: Counter = field(default_factory=Counter)
    kills_of_ready: int = 0
    """The others hit a process that was still starting."""
    wipes: int = 0
    storm: tuple[float, float] = (0, 0)
    """From the first kill to the last."""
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
