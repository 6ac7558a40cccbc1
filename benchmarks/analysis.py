"""How often the canary analysis rolls back a good version, and how soon it catches a bad one.

Each row is 400 seeded rollouts: steps of 5, 25 and 50 percent, 4,000 calls a step, an analysis every 100 calls,
alpha 0.05. Buckets come from the SDK's router, and verdicts from the analysis that the worker runs. Every call has a
key of its own, except in the Zipf rows. Steps end on schedule whatever the verdict, and `min_keys` is 20, or 3 where
few users rate. Nothing is timed, so the figures are the same on any machine. It takes a few minutes.
"""

from benchmarks.figures import Figure
from benchmarks.rollouts import Scenario, simulate
from benchmarks.scenarios import ALSO_AS_GOOD, AS_GOOD, WORSE, Harm

RUNS = 400


def as_good(scenario: Scenario) -> Figure:
    rates, must_clear = simulate(scenario, RUNS), scenario in AS_GOOD
    return Figure(
        f"As good: {scenario.name}",
        f"{rates.rolled_back:.2%} rolled back, {rates.clear:.2%} clear",
        "",
        "≤ 5%" + (", ≥ 90% clear" if must_clear else ""),
        rates.rolled_back <= 0.05 and (rates.clear >= 0.9 or not must_clear),
    )


def worse(harm: Harm) -> Figure:
    rates, most = simulate(harm.scenario, RUNS), harm.median_calls
    return Figure(
        f"Worse: {harm.scenario.name}",
        f"median {rates.median_calls:g} candidate calls, {rates.rolled_back:.2%} caught",
        "",
        "" if most is None else f"≤ {most}, ≥ {harm.caught:.0%} caught",
        None if most is None else rates.median_calls <= most and rates.rolled_back >= harm.caught,
    )


def measure() -> list[Figure]:
    return [*map(as_good, (*AS_GOOD, *ALSO_AS_GOOD)), *map(worse, WORSE)]
