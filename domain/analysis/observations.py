"""The input of the analysis: each key's mean outcomes, and the arm that the key was routed to."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from domain.rollout.sampling import Panel, canary_panels, experiment_panels
from promptramp._core.routing import bucket

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

CALLS = "#calls"
"""A pseudo-metric whose value is a key's number of calls. No score can have this name."""


def failures_of(metric: str) -> str:
    """Returns the name of a pseudo-metric: the share of a key's replies on which a graded metric's check failed."""
    return f"#failed {metric}"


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
    is_graded: bool = False
    """Whether the means come from sampled replies, so that only keys in the panels count."""


class _Column(NamedTuple):
    metric: str
    key: Ints
    step: Ints
    mean: Floats
    is_graded: bool


def canary_outcomes(tables: Iterable[KeyMeans], release: str, weights: Sequence[float]) -> dict[str, Outcomes]:
    """Returns each metric's outcomes in a canary. A key's arm is recomputed from its bucket, not taken from the app."""
    (read, buckets), shares = _with_buckets(tables, release), np.array(weights)
    panels = [canary_panels(weight) for weight in weights]
    found = {}
    for column in read:
        outcomes = Outcomes(column.key, column.step, column.mean, buckets[column.key] < shares[column.step])
        found[column.metric] = outcomes.where(_rows_that_count(column, buckets, panels))
    return found


def experiment_outcomes(tables: Iterable[KeyMeans], experiment: str, edges: Sequence[float]) -> dict[str, Assigned]:
    """Returns each metric's outcomes in an experiment. `edges` are the buckets at which the variants' bands end."""
    read, buckets = _with_buckets(tables, experiment)
    arms = (np.searchsorted(edges, buckets, side="right") + 1) % (len(edges) + 1)
    found = {}
    for column in read:
        rows = _rows_that_count(column, buckets, [experiment_panels(edges)])
        found[column.metric] = Assigned(arms[column.key[rows]], column.mean[rows])
    return found


def _rows_that_count(column: _Column, buckets: Floats, panels_by_step: Sequence[Sequence[Panel]]) -> Flags:
    has_outcome = ~np.isnan(column.mean)
    if not column.is_graded:
        return has_outcome
    own, in_a_panel = buckets[column.key], np.zeros_like(has_outcome)
    for step, panels in enumerate(panels_by_step):
        for start, end in panels:
            in_a_panel |= (column.step == step) & (start <= own) & (own < end)
    return has_outcome & in_a_panel


def _with_buckets(tables: Iterable[KeyMeans], draw: str) -> tuple[list[_Column], Floats]:
    """Returns each metric's keys, steps and means, and each key's bucket in percent."""
    numbers: defaultdict[str, int] = defaultdict(count().__next__)
    read = []
    for hashes, step, means, is_graded in tables:
        key = np.fromiter(map(numbers.__getitem__, hashes), np.int64)
        read += [_Column(metric, key, step, mean, is_graded) for metric, mean in means.items()]
    return read, 100 * np.fromiter(map(partial(bucket, draw), numbers), np.float64)
