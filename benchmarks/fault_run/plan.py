"""Plans a run's faults. The seed fixes their kinds, victims, order and lengths."""

from collections import Counter
from itertools import cycle, islice
from random import Random
from typing import Literal, NamedTuple

APIS, WORKERS = ("api-1", "api-2"), ("worker-1", "worker-2")
PROCESSES = (*APIS, *WORKERS, "temporal", "database")
CLOCKS = ("api-1", "worker-1", "app-1")
OFFSETS = (-3600, -120, 120, 3600)
OUTAGE_SECONDS = 20
"""Longer than a harmful canary may serve, so that only the fall-back can keep the promise."""
_BURST, _FAULTS_PER_OUTAGE, _FAULTS_PER_RESTORE = 36, 160, 450

Kind = Literal["kill", "freeze", "full disk", "skew", "restore"]


class Fault(NamedTuple):
    kind: Kind
    victim: str
    after: float = 0
    lasts: float = 0
    offset: int = 0
    """A skewed clock keeps this offset until its next skew."""
    wipes: bool = False


class Burst(NamedTuple):
    """Faults of one victim follow each other, and those of different victims overlap."""

    faults: list[Fault]
    outage: str | None = None
    """The name of a long outage, which begins as a harmful canary does."""

    @property
    def seconds(self) -> float:
        """Roughly how long the burst takes, with its restarts."""
        by_victim = Counter()
        for fault in self.faults:
            by_victim[fault.victim] += fault.after + fault.lasts + {"kill": 3, "restore": 15}.get(fault.kind, 0)
        return max(by_victim.values()) + (6 if self.outage else 0)


def _outage(name: str, kind: Kind, *victims: str) -> Burst:
    return Burst([Fault(kind, victim, lasts=OUTAGE_SECONDS) for victim in victims], name)


OUTAGES = (
    _outage("both workers dead", "kill", *WORKERS),
    _outage("disk full", "full disk", "database"),
    _outage("PostgreSQL frozen", "freeze", "database"),
    _outage("both API processes dead", "kill", *APIS),
    _outage("both workers frozen", "freeze", *WORKERS),
    _outage("both API processes frozen", "freeze", *APIS),
    _outage("PostgreSQL dead", "kill", "database"),
    _outage("Temporal and both workers dead", "kill", "temporal", *WORKERS),
)
_RESTORE = Burst([Fault("restore", "database")])
SHORT = 17
"""The faults that every run starts with: each kind, on each kind of victim."""


def plan(seed: int, faults: int) -> list[Burst]:
    """Plan exactly this many faults. The middle kill of Temporal also wipes its data."""
    random, further = Random(seed), max(faults - SHORT, 0)
    freezes = [_fault(random, "freeze", victim) for victim in ("api-2", "worker-2", "temporal", "database")]
    opening = [
        Burst([_fault(random, "kill", victim) for victim in PROCESSES]),
        Burst([*freezes, *(_fault(random, "skew", victim) for victim in CLOCKS)]),
        *OUTAGES[:2],
        _RESTORE,
    ]
    rest = [
        *islice(cycle(OUTAGES), 2, 2 + further // _FAULTS_PER_OUTAGE),
        *[_RESTORE] * (further // _FAULTS_PER_RESTORE),
    ]
    while left := further - sum(len(burst.faults) for burst in rest):
        rest.append(_mixed(random, min(left, _BURST)))
    random.shuffle(rest)
    bursts, left = [], faults
    for burst in [*opening, *rest]:
        if taken := burst.faults[:left]:
            bursts.append(burst._replace(faults=taken))
            left -= len(taken)
    _wipe_once(bursts)
    return bursts


def _mixed(random: Random, size: int) -> Burst:
    """Draw without replacement, so that no victim has so many faults that it holds up the burst."""
    choices = [
        *(("kill", victim) for victim in PROCESSES),
        *(("freeze", victim) for victim in PROCESSES * 4),
        *(("skew", victim) for victim in CLOCKS * 3),
        ("full disk", "database"),
    ]
    return Burst([_fault(random, *choice) for choice in random.sample(choices, size)])


def _fault(random: Random, kind: Kind, victim: str) -> Fault:
    if kind == "skew":
        return Fault(kind, victim, random.uniform(0, 2), offset=random.choice(OFFSETS))
    return Fault(kind, victim, random.uniform(0, 0.3), random.uniform(0.1, 1))


def _wipe_once(bursts: list[Burst]) -> None:
    places = [
        (burst.faults, index)
        for burst in bursts
        for index, fault in enumerate(burst.faults)
        if (fault.kind, fault.victim) == ("kill", "temporal")
    ]
    if places:
        faults, index = places[len(places) // 2]
        faults[index] = faults[index]._replace(wipes=True)
