"""How many graded calls a graded guard needs to catch a worse version, and how often it rolls back a good one.

Each row is 500 seeded rollouts of three days. 8,000 users with log-normal activity and tastes of their own make 20,000
calls a day, of which `capture.rate` allows 10%. The SDK's router picks the version, the panels' rates pick the samples,
and the first sample of each key and step is graded. The grader is a stand-in that is right 85% of the time. The
worker's analysis runs every 20 grades, at a threshold of 80. Nothing is timed. It takes about a minute.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from benchmarks.figures import Figure
from domain.analysis.canary import analyze_canary, metrics_needed
from domain.analysis.harm_evidence import evidence_of_harm
from domain.analysis.observations import Flags, Floats, Ints, KeyMeans, Outcomes, canary_outcomes, failures_of
from domain.rollout.policy import CanaryPolicy, Policy
from domain.rollout.sampling import canary_panels, capture_rates, is_in_a_panel, panel_weights
from promptramp._core.routing import bucket, draw_of, hash_of

RUNS, USERS, DAYS, CALLS_A_DAY = 500, 8_000, 3, 20_000
CAPTURE_RATE, GRADER_ACCURACY, GRADES_PER_ANALYSIS = 0.1, 0.85, 20
RAMP = (5, 25, 50)
METRIC = "correct"

_KEY_HASHES = [str(hash_of(f"user-{number}")) for number in range(USERS)]


@dataclass(frozen=True)
class Row:
    name: str
    steps: tuple[float, ...]
    """The steps share the three days equally."""
    stable: float = 0.74
    candidate: float = 0.74
    bias: float = 0
    """How much less often the grader passes the candidate's replies, at the same quality."""
    knows_the_panels: bool = True
    """If not, the grades reach the analysis as an app's scores would, and it goes by the routing weights."""
    most_grades: int | None = None
    most_rolled_back: float | None = None

    @cached_property
    def policy(self) -> Policy:
        return Policy.model_validate(
            {
                "capture": {"rate": CAPTURE_RATE, "outputs": True},
                "metrics": {METRIC: {"check": {"judge": "The reply is correct."}} if self.knows_the_panels else {}},
                "canary": {"steps": self.steps, "guards": [*CanaryPolicy().guards, {"metric": METRIC}]},
            }
        )


WORSE = (
    Row("74% → 61%", RAMP, 0.74, 0.61, most_grades=1150),
    Row("95% → 80%", RAMP, 0.95, 0.80, most_grades=700),
)
UNCHANGED = (
    *(Row(f"unchanged, at {weight}%", (weight,), most_rolled_back=0.05) for weight in RAMP),
    Row("unchanged, over the three steps", RAMP, most_rolled_back=0.05),
)
TRAP = Row("unchanged, at 5%, tested with the routing weights", (5,), knows_the_panels=False)
BIASED = Row("unchanged, with a grader biased by 5 points", RAMP, bias=0.05)


class Samples(NamedTuple):
    """The replies that are graded, in order of arrival."""

    user: Ints
    on_candidate: Flags
    """As the router chose."""
    outcomes: Outcomes
    """As the analysis reads them, with no grades yet."""


class Traffic:
    """One seed's users and calls. Every row is run on the same traffic."""

    def __init__(self, seed: int) -> None:
        rng, self._seed, self._release = np.random.default_rng(seed), seed, f"rel_{seed:016x}"
        activity = rng.lognormal(0, 1, USERS)
        self._user = rng.choice(USERS, DAYS * CALLS_A_DAY, p=activity / activity.sum())
        self._capture_draw = rng.random(len(self._user))
        buckets = [100 * bucket(self._release, key_hash) for key_hash in _KEY_HASHES]
        self._rates = {weight: _capture_rates(weight, buckets) for weight in map(float, RAMP)}
        self._samples: dict[tuple[float, ...], Samples] = {}

    def grades(self, row: Row) -> Outcomes:
        if row.steps not in self._samples:
            self._samples[row.steps] = self._sample(row.steps)
        user, on_candidate, outcomes = self._samples[row.steps]
        rng = np.random.default_rng([self._seed, 1])
        taste = rng.beta(4 * row.stable, 4 * (1 - row.stable), USERS)[user]
        is_good = rng.random(len(user)) < taste * np.where(on_candidate, row.candidate / row.stable, 1)
        passes = np.where(is_good, GRADER_ACCURACY, 1 - GRADER_ACCURACY) - row.bias * on_candidate
        return replace(outcomes, mean=(rng.random(len(user)) < passes).astype(np.float64))

    def _sample(self, steps: Sequence[float]) -> Samples:
        graded, routes = [], []
        for step, calls in enumerate(np.split(np.arange(len(self._user)), len(steps))):
            users = self._user[calls]
            captured = users[self._capture_draw[calls] < self._rates[steps[step]][users]]
            graded.append(captured[np.sort(np.unique(captured, return_index=True)[1])])
            candidate = {"version": "1.0.1", "replaces": "1.0.0", "release": self._release}
            draw = draw_of({"stables": ["1.0.0"], "candidate": candidate | {"step": step, "weight": steps[step]}})
            assert draw is not None
            routes += [draw.route(_KEY_HASHES[number]) for number in graded[-1].tolist()]
        user, on_candidate = np.concatenate(graded), np.array([route.reason == "candidate" for route in routes])
        # Each row's place stands in for its grade, to tell which rows the analysis kept.
        places = {METRIC: np.arange(len(user), dtype=np.float64)}
        table = KeyMeans([_KEY_HASHES[n] for n in user.tolist()], np.array([r.step for r in routes]), places, True)
        outcomes = canary_outcomes([table], self._release, steps)[METRIC]
        kept = outcomes.mean.astype(np.int64)
        return Samples(user[kept], on_candidate[kept], outcomes)


def _capture_rates(weight: float, buckets: Sequence[float]) -> Floats:
    panels = canary_panels(weight)
    rates = capture_rates(CAPTURE_RATE, panels)
    return np.array([rates.in_panels if is_in_a_panel(panels, own) else rates.elsewhere for own in buckets])


def first(grades: Outcomes, count: int) -> Outcomes:
    return Outcomes(grades.key[:count], grades.step[:count], grades.mean[:count], grades.on_candidate[:count])


def evidence(row: Row, grades: Outcomes) -> float:
    weights = panel_weights(row.steps) if row.knows_the_panels else row.steps
    return evidence_of_harm(
        row.policy.canary.guards[-1], row.policy.metric(METRIC), grades, weights, row.knows_the_panels
    )


def analyzed(row: Row, grades: Outcomes) -> tuple[bool, float]:
    """Returns whether the full analysis rolls back, and the graded guard's evidence."""
    others = dict.fromkeys((*metrics_needed(row.policy), failures_of(METRIC)), first(grades, 0))
    analysis = analyze_canary(row.policy, int(grades.step[-1]), others | {METRIC: grades})
    return analysis.verdict == "breach", analysis.guards[-1].evidence


def _grades_until_rollback(row: Row, grades: Outcomes) -> float:
    """The full analysis is slow, so it runs only once the evidence is at the threshold."""
    threshold = row.policy.canary.threshold(row.policy.canary.guards[-1])
    for count in range(GRADES_PER_ANALYSIS, len(grades.key) + 1, GRADES_PER_ANALYSIS):
        if evidence(row, known := first(grades, count)) >= threshold and analyzed(row, known)[0]:
            return count
    return np.inf


class Rates(NamedTuple):
    rolled_back: float
    median: float
    """Of the grades until the rollback. A rollout that was never caught counts as longer than any that was."""
    ninetieth: float
    grades: float
    """The median number of grades in a rollout that runs to its end."""


def simulate(rows: Sequence[Row], runs: int) -> dict[Row, Rates]:
    endings: dict[Row, list[tuple[float, int]]] = {row: [] for row in rows}
    for traffic in map(Traffic, range(runs)):
        for row in rows:
            grades = traffic.grades(row)
            endings[row].append((_grades_until_rollback(row, grades), len(grades.key)))
    return {row: _rates(*np.array(found).T) for row, found in endings.items()}


def _rates(until_rollback: Floats, in_all: Floats) -> Rates:
    median, ninetieth = np.quantile(until_rollback, (0.5, 0.9), method="higher")
    return Rates(float(np.isfinite(until_rollback).mean()), median, ninetieth, float(np.median(in_all)))


def _figure(row: Row, rates: Rates) -> Figure:
    measured = f"{rates.rolled_back:.1%} rolled back within {rates.grades:,.0f} grades"
    if row.most_grades is not None:
        measured = f"median {rates.median:,.0f} grades, 90th percentile {rates.ninetieth:,.0f}; {measured}"
        return Figure(row.name, measured, "", f"median ≤ {row.most_grades:,}", bool(rates.median <= row.most_grades))
    if row.most_rolled_back is None:
        return Figure(row.name, measured, "", "", None)
    return Figure(row.name, measured, "", f"≤ {row.most_rolled_back:.0%}", rates.rolled_back <= row.most_rolled_back)


def measure() -> list[Figure]:
    return [_figure(row, rates) for row, rates in simulate((*WORSE, *UNCHANGED, TRAP, BIASED), RUNS).items()]
