"""Sketches that estimate distinct keys and percentiles in bounded space. They merge across time periods."""

from collections import Counter
from collections.abc import Iterable, Mapping
from hashlib import blake2b
from math import ceil, log

import numpy as np

_INDEX_BITS = 14
_REGISTERS = 1 << _INDEX_BITS
_RANK_BITS = 64 - _INDEX_BITS
_SPARSE = np.dtype([("index", "<u2"), ("rank", "u1")])

_GROWTH = 1.02
"""Each bin is this much wider than the previous bin, so its midpoint is within 1% of every value in it."""
_LOG_GROWTH = log(_GROWTH)
_SHORTEST_MS = 0.001


class KeySketch:
    """A HyperLogLog, with a standard error of 0.8%."""

    def __init__(self, packed: bytes = b"") -> None:
        self._ranks = np.zeros(_REGISTERS, np.uint8)
        if len(packed) == _REGISTERS:
            self._ranks[:] = np.frombuffer(packed, np.uint8)
        elif packed:
            used = np.frombuffer(packed, _SPARSE)
            self._ranks[used["index"]] = used["rank"]

    @classmethod
    def of(cls, key_hashes: Iterable[str]) -> "KeySketch":
        ranks = bytearray(_REGISTERS)
        for key_hash in key_hashes:
            # Hashed again, since an app in another language makes its own hashes, and they may not be uniform.
            rest, index = divmod(int.from_bytes(blake2b(key_hash.encode(), digest_size=8).digest()), _REGISTERS)
            ranks[index] = max(ranks[index], _RANK_BITS + 1 - rest.bit_length())
        return cls(bytes(ranks))

    def add(self, other: "KeySketch") -> None:
        np.maximum(self._ranks, other._ranks, out=self._ranks)

    def forget(self, other: "KeySketch") -> None:
        """Clears the registers that erased keys set, while the sketch is sparse.

        In a sparse sketch a register could reveal a key. In a dense sketch keys share registers, and clearing them
        would bias the count.
        """
        if np.count_nonzero(self._ranks) < _REGISTERS // 4:
            self._ranks[self._ranks == other._ranks] = 0

    def packed(self) -> bytes:
        (indexes,) = np.nonzero(self._ranks > 0)
        if len(indexes) * _SPARSE.itemsize >= _REGISTERS:
            return self._ranks.tobytes()
        used = np.empty(len(indexes), _SPARSE)
        used["index"], used["rank"] = indexes, self._ranks[indexes]
        return used.tobytes()

    def count(self) -> int:
        """Estimates the distinct keys by Ertl's method (2017), which needs no table of bias corrections."""
        empty, *by_rank = np.bincount(self._ranks).tolist()
        if empty == _REGISTERS:
            return 0
        share = empty / _REGISTERS
        weight = _REGISTERS * (share + sum(share ** (2**k) * 2 ** (k - 1) for k in range(1, 24)))
        weight += sum(registers / 2**rank for rank, registers in enumerate(by_rank, 1))
        return round(float(_REGISTERS**2 / (2 * log(2)) / weight))


def binned(latencies: Iterable[float]) -> Counter[int]:
    return Counter(ceil(log(max(latency, _SHORTEST_MS)) / _LOG_GROWTH) for latency in latencies)


def middles(bins: Mapping[int, int]) -> dict[float, int]:
    return {float(f"{2 * _GROWTH**place / (_GROWTH + 1):.5g}"): count for place, count in bins.items()}


def percentiles(counts: Mapping[float, int], *percents: int) -> list[float | None]:
    """Returns nearest-rank percentiles, given how often each value occurs."""
    if not (values := sorted(counts)):
        return [None for _ in percents]
    reached = np.cumsum([counts[value] for value in values])
    return [values[np.searchsorted(reached, ceil(percent * int(reached[-1]) / 100))] for percent in percents]
