"""The simulated traffic for the canary analysis, and the targets that the analysis must meet on it."""

from typing import Any, NamedTuple

import numpy as np

from benchmarks.rollouts import CALLS, CALLS_A_STEP, ZIPF_KEYS, Calls, Scenario
from domain.analysis.observations import Floats

_TIME = np.arange(CALLS)
_THUMBS, _ERROR, _LATENCY = {"metric": "thumbs_up"}, {"metric": "error"}, {"metric": "latency_ms"}


def thumbs(name: str, stable: Any, candidate: Any = None, **options: Any) -> Scenario:
    return Scenario(name, lambda calls: {"thumbs_up": calls.happen(stable, candidate)}, (_THUMBS,), **options)


def errors(name: str, stable: Any, candidate: Any = None, **guard: Any) -> Scenario:
    return Scenario(name, lambda calls: {"error": calls.happen(stable, candidate)}, (_ERROR | guard,))


def _zipf(name: str, candidate: float) -> Scenario:
    def outcomes(calls: Calls) -> dict[str, Floats]:
        own_rate = calls.rng.beta(0.74 * 4, 0.26 * 4, ZIPF_KEYS)[calls.key]
        return {"thumbs_up": calls.happen(own_rate, own_rate * candidate / 0.74)}

    return Scenario(name, outcomes, (_THUMBS,), zipf=True)


def _latencies(calls: Calls, slower: float = 1) -> Floats:
    return calls.rng.lognormal(np.log(800), 1, CALLS) * np.where(calls.on_candidate, slower, 1)


def _four_metrics(calls: Calls) -> dict[str, Floats]:
    rates = {"error": 0.01, "refusal": 0.03, "thumbs_up": 0.74}
    return {metric: calls.happen(rate) for metric, rate in rates.items()} | {"latency_ms": _latencies(calls)}


def _few_raters(calls: Calls) -> dict[str, Floats]:
    return {"thumbs_up": np.where(calls.happen(0.05)[calls.key], calls.happen(0.74), np.nan)}


# It straddles the change from 5% to 25%, where pooling the steps would blame the candidate.
_OUTAGE = 0.01 + 0.4 * (abs(_TIME - CALLS_A_STEP - 250.5) < 500)

AS_GOOD = (
    thumbs("26% bad outcomes", 0.74),
    errors("1% errors", 0.01),
    thumbs("the rate drifts from 18% to 34% in both arms", 0.82 - 0.16 * _TIME / CALLS),
    _zipf("2,000 keys with Zipf traffic, each with its own rate", 0.74),
    errors("an outage: errors up 40 points in both arms for 1,000 calls", _OUTAGE),
)
"""At most 5% may be rolled back, and at least 90% must be clear at the end of every step."""

ALSO_AS_GOOD = (
    Scenario("four guards at once", _four_metrics, (_ERROR, {"metric": "refusal"}, _THUMBS, _LATENCY)),
    Scenario("log-normal latencies", lambda calls: {"latency_ms": _latencies(calls)}, (_LATENCY,)),
    thumbs("scores that arrive a step late", 0.74, delay=CALLS_A_STEP),
    Scenario("ratings from 5% of users", _few_raters, (_THUMBS,), min_keys=3),
    errors("errors 1% → 6%, with a tolerance of 5 points", 0.01, 0.06, tolerance=0.05),
)
"""At most 5% may be rolled back."""


class Harm(NamedTuple):
    scenario: Scenario
    median_calls: int | None = None
    caught: float = 0


WORSE = (
    Harm(thumbs("thumbs-up 74% → 61%", 0.74, 0.61), 130, 0.99),
    Harm(thumbs("thumbs-up 74% → 69%", 0.74, 0.69), 900, 0.90),
    Harm(errors("errors 1% → 10%", 0.01, 0.10), 45, 0.99),
    Harm(errors("errors 1% → 50%", 0.01, 0.50), 15, 0.99),
    Harm(_zipf("thumbs-up 74% → 61%, Zipf keys", 0.61), 320, 0.99),
    Harm(errors("errors 1% → 15%, with a tolerance of 5 points", 0.01, 0.15, tolerance=0.05)),
    Harm(Scenario("log-normal latencies, 50% slower", lambda c: {"latency_ms": _latencies(c, 1.5)}, (_LATENCY,))),
)
