"""Simulated rollouts, through the product's own router and canary analysis. `benchmarks.analysis` has the method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from domain.analysis.canary import analyze_canary
from domain.analysis.harm_evidence import evidence_of_harm
from domain.analysis.observations import Flags, Floats, Ints, Outcomes
from domain.rollout.canary_verdicts import CanaryAnalysis
from domain.rollout.policy import Policy
from promptramp._core.routing import bucket, hash_of

STEPS, CALLS_A_STEP, CALLS_PER_ANALYSIS = (5, 25, 50), 4_000, 100
CALLS = len(STEPS) * CALLS_A_STEP
ZIPF_KEYS = 2_000

_STEP = np.arange(CALLS) // CALLS_A_STEP
_KEY_HASHES = [hash_of(f"user-{number}") for number in range(CALLS)]


class Calls(NamedTuple):
    """One rollout's calls, in order."""

    rng: Generator
    key: Ints
    on_candidate: Flags

    def happen(self, stable: Any, candidate: Any = None) -> Floats:
        chance = stable if candidate is None else np.where(self.on_candidate, candidate, stable)
        return (self.rng.random(CALLS) < chance).astype(np.float64)


@dataclass(frozen=True)
class Scenario:
    name: str
    outcomes: Callable[[Calls], Mapping[str, Floats]]
    """Each guarded metric's value for each call, or NaN where it has none."""
    guards: tuple[dict[str, Any], ...]
    zipf: bool = False
    delay: int = 0
    """How many calls later a score arrives."""
    min_keys: int = 20
    policy: Policy = field(init=False)

    def __post_init__(self) -> None:
        canary = {"steps": STEPS, "min_keys": self.min_keys, "guards": self.guards}
        object.__setattr__(self, "policy", Policy.model_validate({"metrics": {"thumbs_up": {}}, "canary": canary}))


class Ending(NamedTuple):
    rolled_back: bool
    candidate_calls: int
    clear: bool
    """At the end of every step."""


class Rollout:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        rng, self._scenario = np.random.default_rng(seed), scenario
        popularity = 1 / np.arange(1, ZIPF_KEYS + 1)
        key = rng.choice(ZIPF_KEYS, CALLS, p=popularity / popularity.sum()) if scenario.zipf else np.arange(CALLS)
        self.calls = Calls(rng, key, _buckets(seed)[key] * 100 < np.array(STEPS)[_STEP])
        values = {"error": np.zeros(CALLS), **scenario.outcomes(self.calls)}
        self._tallies = {metric: _Tally(self.calls, column) for metric, column in values.items()}

    def strength(self, made: int) -> float:
        """After so many calls, the strongest guard's evidence as a share of its threshold."""
        policy = self._scenario.policy
        return max(
            evidence_of_harm(guard, policy.metric(guard.metric), self._known(guard.metric, made), STEPS)
            / policy.canary.threshold(guard)
            for guard in policy.canary.guards
        )

    def analyze(self, made: int, step: int | None = None) -> CanaryAnalysis:
        step = int(_STEP[min(made, CALLS) - 1]) if step is None else step
        return analyze_canary(
            self._scenario.policy, step, {metric: self._known(metric, made) for metric in self._tallies}
        )

    def run(self) -> Ending:
        """Run the rollout. The full analysis is slow, so it runs only at the threshold and at each step's end."""
        clear, delay = True, self._scenario.delay
        for made in range(CALLS_PER_ANALYSIS, CALLS + delay + 1, CALLS_PER_ANALYSIS):
            if self.strength(made) >= 1 and self.analyze(made).verdict == "breach":
                return Ending(True, int(self.calls.on_candidate[:made].sum()), False)
            if made > delay and (made - delay) % CALLS_A_STEP == 0:
                clear &= self.analyze(made, (made - delay) // CALLS_A_STEP - 1).verdict == "clear"
        return Ending(False, int(self.calls.on_candidate.sum()), clear)

    def _known(self, metric: str, made: int) -> Outcomes:
        return self._tallies[metric].after(made - (self._scenario.delay if metric == "thumbs_up" else 0))


class _Tally:
    """What the store's GROUP BY gives, after any number of calls."""

    def __init__(self, calls: Calls, values: Floats) -> None:
        self._made = np.flatnonzero(~np.isnan(values))
        self._values, keys, steps = values[self._made], calls.key[self._made], _STEP[self._made]
        self._row, first = _in_order_of_arrival(steps * CALLS + keys)
        self._key, self._step = _in_order_of_arrival(keys)[0][first], steps[first]
        self._on_candidate = calls.on_candidate[self._made][first]

    def after(self, made: int) -> Outcomes:
        rows = self._row[: self._made.searchsorted(made)]
        means = np.bincount(rows, self._values[: len(rows)]) / np.bincount(rows)
        return Outcomes(self._key[: len(means)], self._step[: len(means)], means, self._on_candidate[: len(means)])


def _in_order_of_arrival(names: Ints) -> tuple[Ints, Ints]:
    """A number for each entry's name, and where each number first appears."""
    _, first, place = np.unique(names, return_index=True, return_inverse=True)
    return first.argsort().argsort()[place], np.sort(first)


@lru_cache(maxsize=400)
def _buckets(seed: int) -> Floats:
    return np.array([bucket(f"rel_{seed:016x}", key_hash) for key_hash in _KEY_HASHES])


class Rates(NamedTuple):
    rolled_back: float
    clear: float
    median_calls: float
    """On the candidate, until the rollback. A rollout that was never caught counts as longer than any that was."""


def simulate(scenario: Scenario, runs: int) -> Rates:
    endings = [Rollout(scenario, seed).run() for seed in range(runs)]
    calls = [ending.candidate_calls if ending.rolled_back else np.inf for ending in endings]
    rolled_back, clear = sum(ending.rolled_back for ending in endings), sum(ending.clear for ending in endings)
    return Rates(rolled_back / runs, clear / runs, float(np.median(calls)))
