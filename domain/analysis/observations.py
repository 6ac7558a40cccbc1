"""The input of the analysis: each key's mean outcomes, and the arm that the key was routed to."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from promptramp._core.routing import bucket

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

CALLS = "#calls"
"""A pseudo-metric whose value is a key's number of calls. No score can have this name."""


@dataclass(frozen=True)
class Outcomes:
    """One metric, with a row for each key and step: the mean of that key's outcomes in that step."""

    key: Ints
    """Numbered from 0."""
    step: Ints
    mean: Floats
    on_candidate: Flags

    def where(self, rows: Flags) -> "Outcomes":
        if rows.all():
            return self
        return Outcomes(self.key[rows], self.step[rows], self.mean[rows], self.on_candidate[rows])

    def count_keys(self, rows: Flags) -> int:
        return int(np.count_nonzero(np.bincount(self.key[rows])))


class Assigned(NamedTuple):
    """One metric in an experiment, with a row for each key."""

    arm: Ints
    """0 is the control."""
    mean: Floats

    def of_arm(self, arm: int) -> Floats:
        return self.mean[np.equal(self.arm, arm)]

    def against_control(self, arm: int) -> Outcomes:
        rows = (self.arm == arm) | (self.arm == 0)
        keys = np.arange(np.count_nonzero(rows))
        return Outcomes(keys, np.zeros_like(keys), self.mean[rows], self.arm[rows] == arm)


class KeyMeans(NamedTuple):
    """Columns, with a row for each key and step."""

    key_hash: Sequence[str]
    step: Ints
    means: Mapping[str, Floats]
    """By metric. NaN where the key has no outcome."""


def canary_outcomes(tables: Iterable[KeyMeans], release: str, weights: Sequence[float]) -> dict[str, Outcomes]:
    """Returns each metric's outcomes in a canary. A key's arm is recomputed from its bucket, not taken from the app."""
    (read, buckets), shares = _with_buckets(tables, release), np.array(weights)
    return {
        metric: Outcomes(key, step, mean, buckets[key] < shares[step]).where(~np.isnan(mean))
        for metric, key, step, mean in read
    }


def experiment_outcomes(tables: Iterable[KeyMeans], experiment: str, edges: Sequence[float]) -> dict[str, Assigned]:
    """Returns each metric's outcomes in an experiment. `edges` are the buckets at which the variants' bands end."""
    read, buckets = _with_buckets(tables, experiment)
    arms = (np.searchsorted(edges, buckets, side="right") + 1) % (len(edges) + 1)
    return {metric: Assigned(arms[key[~np.isnan(mean)]], mean[~np.isnan(mean)]) for metric, key, _, mean in read}


def _with_buckets(tables: Iterable[KeyMeans], draw: str) -> tuple[list[tuple[str, Ints, Ints, Floats]], Floats]:
    """Returns each metric's keys, steps and means, and each key's bucket in percent."""
    numbers: defaultdict[str, int] = defaultdict(count().__next__)
    read = []
    for hashes, step, means in tables:
        key = np.fromiter(map(numbers.__getitem__, hashes), np.int64)
        read += [(metric, key, step, mean) for metric, mean in means.items()]
    return read, 100 * np.fromiter(map(partial(bucket, draw), numbers), np.float64)
