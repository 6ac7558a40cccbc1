"""What the judge is given."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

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

    @classmethod
    def of(cls, rows: Iterable[tuple[str, int, float]], release: str, weights: Sequence[float]) -> Self:
        """From (key hash, step, mean). The arm is the router's own draw, not the app's word for it."""
        hashes, steps, means = tuple(zip(*rows, strict=True)) or ((), (), ())
        numbers = {key_hash: number for number, key_hash in enumerate(dict.fromkeys(hashes))}
        buckets = np.array([bucket(release, key_hash) for key_hash in numbers], dtype=np.float64)
        key, step = np.array([numbers[key_hash] for key_hash in hashes], np.int64), np.array(steps, np.int64)
        return cls(key, step, np.array(means, np.float64), buckets[key] * 100 < np.array(weights)[step])

    def where(self, rows: Flags) -> "Outcomes":
        return Outcomes(self.key[rows], self.step[rows], self.mean[rows], self.on_candidate[rows])
