"""Mergeable rollups of calls, so that stats over a million calls read only a few dozen rollups."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from domain.traffic.breakdowns import UNKNOWN, BreakdownCounts
from domain.traffic.sketches import KeySketch, binned, middles, percentiles
from domain.traffic.summary import Figures, Score

_MEASURES = (
    "invalid_output",
    "refusal",
    "cancelled",
    "latency_ms",
    "first_token_ms",
    "input_tokens",
    "cache_read_tokens",
    "cache_write_tokens",
    "output_tokens",
    "output_characters",
    "cost",
)


class CallSample(NamedTuple):
    key_hash: str | None
    latency_ms: float | None
    first_token_ms: float | None = None


@dataclass
class Totals:
    counts: Counter[str] = field(default_factory=Counter)
    """The number of `calls`, of calls with an `error`, and of calls that reported each measure."""
    sums: dict[str, float] = field(default_factory=dict)
    latencies: Counter[int] = field(default_factory=Counter)
    keys: KeySketch = field(default_factory=KeySketch)
    first_tokens: Counter[int] = field(default_factory=Counter)
    breakdowns: BreakdownCounts = field(default_factory=BreakdownCounts)
    # `scores` and `samples` are not stored in the rollup. They are filled in when stats are read.
    scores: dict[str, tuple[int, float]] = field(default_factory=dict)
    """The count and the sum of each score."""
    samples: list[CallSample] = field(default_factory=list)
    """If there is a sample for every call, keys and percentiles are exact instead of estimated."""

    @classmethod
    def of(cls, calls: Sequence[Mapping[Any, Any]]) -> "Totals":
        reported = {name: [call[name] for call in calls if call[name] is not None] for name in ("error", *_MEASURES)}
        return cls(
            Counter({name: len(values) for name, values in reported.items()} | {"calls": len(calls)}),
            {name: sum(reported[name]) for name in _MEASURES},
            binned(reported["latency_ms"]),
            KeySketch.of({call["key_hash"] for call in calls} - {None}),
            binned(reported["first_token_ms"]),
            BreakdownCounts.of(calls),
        )

    @classmethod
    def unpack(cls, data: str, keys: bytes) -> "Totals":
        counts, sums, bins, heights, *newer = json.loads(data)
        first_tokens, breakdowns = newer or ([], _unclassified(counts, sums))
        latencies = Counter(dict(zip(bins, heights, strict=True)))
        return cls(
            Counter(counts), sums, latencies, KeySketch(keys), Counter(dict(first_tokens)), BreakdownCounts(breakdowns)
        )

    @classmethod
    def sum(cls, parts: Iterable["Totals"]) -> "Totals":
        whole = cls()
        for part in parts:
            whole.add(part)
        return whole

    def packed(self) -> tuple[str, bytes]:
        data = [self.counts, self.sums, list(self.latencies), list(self.latencies.values())]
        newer = [list(self.first_tokens.items()), self.breakdowns.packed()]
        return json.dumps([*data, *newer], separators=(",", ":")), self.keys.packed()

    def add(self, other: "Totals") -> None:
        self.counts.update(other.counts)
        self.latencies.update(other.latencies)
        self.first_tokens.update(other.first_tokens)
        self.breakdowns.add(other.breakdowns)
        self.sums |= {name: self.sums.get(name, 0) + amount for name, amount in other.sums.items()}
        self.keys.add(other.keys)
        self.samples += other.samples
        for name, (count, amount) in other.scores.items():
            self.add_scores(name, count, amount)

    def add_scores(self, name: str, count: int, amount: float) -> None:
        before = self.scores.get(name, (0, 0))
        self.scores[name] = before[0] + count, before[1] + amount

    def subtract(self, other: "Totals") -> None:
        """Removes the calls of an erased key."""
        self.counts -= other.counts
        self.latencies -= other.latencies
        self.first_tokens -= other.first_tokens
        self.breakdowns.subtract(other.breakdowns)
        self.sums = {name: max(amount - other.sums[name], 0) for name, amount in self.sums.items()}
        self.keys.forget(other.keys)

    def figures(self) -> Figures:
        calls = self.counts["calls"]
        if exact := len(self.samples) == calls:
            keys = len({sample.key_hash for sample in self.samples} - {None})
            latencies: Mapping[float, int] = Counter(s.latency_ms for s in self.samples if s.latency_ms is not None)
            firsts: Mapping[float, int] = Counter(
                s.first_token_ms for s in self.samples if s.first_token_ms is not None
            )
        else:
            keys, latencies, firsts = min(self.keys.count(), calls), middles(self.latencies), middles(self.first_tokens)
        first_p50, first_p95 = percentiles(firsts, 50, 95)
        p50, p95, p99 = percentiles(latencies, 50, 95, 99)
        tokens = [mean for name in ("input_tokens", "output_tokens") if (mean := self._mean(name)) is not None]
        return Figures(
            **vars(self.breakdowns.summary()),
            calls=calls,
            keys=keys,
            error_rate=self.counts["error"] / calls if calls else None,
            invalid_output_rate=self._mean("invalid_output"),
            refusal_rate=self._mean("refusal"),
            cancelled_rate=self._mean("cancelled"),
            latency_mean_ms=self._mean("latency_ms"),
            latency_p50_ms=p50,
            latency_p95_ms=p95,
            latency_p99_ms=p99,
            first_token_mean_ms=self._mean("first_token_ms"),
            first_token_p50_ms=first_p50,
            first_token_p95_ms=first_p95,
            input_tokens=self._total("input_tokens"),
            cache_read_tokens=self._total("cache_read_tokens"),
            cache_write_tokens=self._total("cache_write_tokens"),
            output_tokens=self._total("output_tokens"),
            tokens_per_call=sum(tokens) if tokens else None,
            cost=self._total("cost"),
            cost_per_call=self._mean("cost"),
            priced_calls=self.counts["cost"],
            reply_characters=self._mean("output_characters"),
            scores={name: Score(count=n, mean=amount / n) for name, (n, amount) in sorted(self.scores.items())},
            estimated=not exact,
        )

    def _total(self, name: str) -> Any:
        return round(self.sums[name], 12) if self.counts[name] else None

    def _mean(self, name: str) -> float | None:
        return round(self.sums[name] / self.counts[name], 12) if self.counts[name] else None


def _unclassified(counts: Mapping[str, int], sums: Mapping[str, float]) -> dict[str, dict[str, int]]:
    """Returns the breakdowns of a rollup that 0.1.0 stored, which has totals but no classes."""
    return {
        "errors": {UNKNOWN: counts.get("error", 0)},
        "invalid_outputs": {UNKNOWN: int(sums.get("invalid_output", 0))},
    }
