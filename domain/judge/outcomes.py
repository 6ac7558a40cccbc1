"""What the judge is given."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from promptramp._routing import bucket

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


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


class KeyMeans(NamedTuple):
    metrics: Sequence[str]
    rows: Sequence[Sequence[Any]]
    """Each has a key's hash, a step, and then a mean or None for each metric."""


def drawn(tables: Iterable[KeyMeans], release: str, weights: Sequence[float]) -> dict[str, Outcomes]:
    """Each metric's outcomes. The arm is the router's own draw, not the app's word for it."""
    found = {}
    for metrics, rows in tables:
        hashes, steps, *columns = ([row[index] for row in rows] for index in range(len(metrics) + 2))
        numbers = {key_hash: number for number, key_hash in enumerate(dict.fromkeys(hashes))}
        buckets = np.array([bucket(release, key_hash) for key_hash in numbers], np.float64)
        key, step = np.array([numbers[key_hash] for key_hash in hashes], np.int64), np.array(steps, np.int64)
        on_candidate = buckets[key] * 100 < np.array(weights)[step]
        for metric, column in zip(metrics, columns, strict=True):
            means = np.array(column, np.float64)
            found[metric] = Outcomes(key, step, means, on_candidate).where(~np.isnan(means))
    return found
