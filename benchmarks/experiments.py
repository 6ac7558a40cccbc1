"""How often an experiment names a winner among identical versions, and how often it finds a real one.

Each row is 500 seeded experiments of 10,000 calls, analysed every 100 calls: 99 times while it runs, and last at the
planned end. A winner at any of them counts, the control included. Alpha is 0.05 and `min_keys` is 50, as by default.
Keys are drawn into arms at random by the weights, and the answer comes from the code that the service runs. Every call
has a key of its own, except in the Zipf rows. The baseline names a winner when the usual test gives p < 0.05 for any
variant at any analysis. Nothing is timed, so the figures are the same on any machine.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.figures import Figure
from domain.analysis.lift import ArmSample, Contrast
from domain.analysis.observations import Floats, Ints
from domain.analysis.winner import conclude
from tests.support.experiments import Trial

RUNS, CALLS, ANALYSES = 500, 10_000, 100
ZIPF_KEYS = 2_000

Outcome = Callable[[np.random.Generator, Ints, Ints], Floats]
"""Each call's value, from its key and its arm."""


class Scenario(NamedTuple):
    name: str
    outcome: Outcome
    metric: str = "thumbs_up"
    weights: tuple[float, ...] = (50,)
    zipf: bool = False


class Rates(NamedTuple):
    any_winner: float
    first_variant: float
    by_the_usual_test: float


def _rate(*of_arms: float) -> Outcome:
    return lambda draw, key, arm: (draw.random(len(key)) < np.resize(of_arms, 9)[arm]).astype(float)


def _drifting(draw: np.random.Generator, key: Ints, arm: Ints) -> Floats:
    return (draw.random(len(key)) < np.linspace(0.82, 0.66, len(key))).astype(float)


def _own_rates(draw: np.random.Generator, key: Ints, arm: Ints) -> Floats:
    return (draw.random(len(key)) < draw.beta(3, 1, CALLS)[key]).astype(float)


IDENTICAL = (
    Scenario("74% thumbs-up", _rate(0.74)),
    Scenario("four variants", _rate(0.74), weights=(20, 20, 20, 20)),
    Scenario("1% errors, a variant at 5%", _rate(0.01), "error", (5,)),
    Scenario("the rate drifts from 82% to 66%", _drifting),
    Scenario("Zipf keys, each with its own rate", _own_rates, zipf=True),
    Scenario("skewed latency, a variant at 10%", lambda d, k, _: d.lognormal(6, 1.5, len(k)), "latency_ms", (10,)),
)
BETTER = (Scenario("thumbs-up 74% → 77%", _rate(0.74, 0.77)), Scenario("thumbs-up 74% → 79%", _rate(0.74, 0.79)))


def simulate(scenario: Scenario, runs: int) -> Rates:
    versions = [f"1.0.{place}" for place in range(1, len(scenario.weights) + 1)]
    trial = Trial().live(*versions, weights=scenario.weights, metric=scenario.metric)
    running, finished = trial.experiment, trial.after(days=14).move_on().experiment
    metric, found = running.policy.metric(scenario.metric), []
    for seed in range(runs):
        winner, usual = None, False
        for number, (control, *samples) in enumerate(_samples(scenario, np.random.default_rng(seed)), 1):
            contrasts = {v: Contrast(sample, control, metric) for v, sample in zip(versions, samples, strict=True)}
            winner = winner or conclude(running if number < ANALYSES else finished, contrasts, trial.now).winner
            usual = usual or any(c.variant.keys >= 50 and c.final_test().p < 0.05 for c in contrasts.values())
            if winner and usual:
                break
        found.append((winner is not None, winner == versions[0], usual))
    return Rates(*map(float, np.mean(found, axis=0)))


def _samples(scenario: Scenario, draw: np.random.Generator) -> Iterator[list[ArmSample]]:
    """Each arm's sample at each analysis, the control's first."""
    popularity = 1 / np.arange(1, ZIPF_KEYS + 1)
    key = draw.choice(ZIPF_KEYS, CALLS, p=popularity / popularity.sum()) if scenario.zipf else np.arange(CALLS)
    shares = np.array([100 - sum(scenario.weights), *scenario.weights]) / 100
    arm_of = draw.choice(len(shares), CALLS, p=shares)
    values, arms = scenario.outcome(draw, key, arm_of[key]), [np.flatnonzero(arm_of == a) for a in range(len(shares))]
    for seen in range(CALLS // ANALYSES, CALLS + 1, CALLS // ANALYSES):
        if scenario.zipf:
            calls, sums = np.bincount(key[:seen], minlength=CALLS), np.bincount(key[:seen], values[:seen], CALLS)
            yield [ArmSample.of(sums[keys] / calls[keys]) for keys in (arm[calls[arm] > 0] for arm in arms)]
        else:
            yield [ArmSample.of(values[arm[: np.searchsorted(arm, seen)]]) for arm in arms]


def measure() -> list[Figure]:
    figures = []
    for scenario in IDENTICAL:
        rates = simulate(scenario, RUNS)
        measured, usual = f"a winner in {rates.any_winner:.1%}", f"{rates.by_the_usual_test:.1%} by the usual test"
        figures.append(Figure(f"Identical: {scenario.name}", measured, usual, "≤ 5%", rates.any_winner <= 0.05))
    for scenario in BETTER:
        measured = f"it wins in {simulate(scenario, RUNS).first_variant:.1%}"
        figures.append(Figure(f"Better: {scenario.name}", measured, "", "", None))
    return figures
