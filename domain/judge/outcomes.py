"""What the judge is given."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import NamedTuple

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
    """Columns, with a row for each key and step."""

    key_hash: Sequence[str]
    step: Ints
    means: Mapping[str, Floats]
    """By metric. NaN where the key has no outcome."""


def drawn(tables: Iterable[KeyMeans], release: str, weights: Sequence[float]) -> dict[str, Outcomes]:
    """Each metric's outcomes. The arm is the router's own draw, not the app's word for it."""
    numbers: defaultdict[str, int] = defaultdict(count().__next__)
    read = []
    for hashes, step, means in tables:
        key = np.fromiter(map(numbers.__getitem__, hashes), np.int64)
        read += [(metric, key, step, mean) for metric, mean in means.items()]
    buckets, shares = 100 * np.fromiter(map(partial(bucket, release), numbers), np.float64), np.array(weights)
    return {
        metric: Outcomes(key, step, mean, buckets[key] < shares[step]).where(~np.isnan(mean))
        for metric, key, step, mean in read
    }
