"""Tests how an experiment assigns keys, and the analysis of their outcomes."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

from benchmarks.experiments import BETTER, IDENTICAL, simulate
from domain.analysis.experiment import analyze_experiment
from domain.analysis.lift import ArmSample, Contrast
from domain.analysis.observations import CALLS, Assigned, KeyMeans, experiment_outcomes
from domain.lifecycle import commands
from domain.traffic.metrics import BUILT_IN_METRICS, Metric
from promptramp._core.routing import draw_of, hash_of
from tests.support.experiments import Trial

A, B = "1.0.1", "1.0.2"
KEYS = [hash_of(f"user-{key}") for key in range(6000)]


def routes(trial, major=None):
    pin = trial.state.pin("prod").for_router()
    return list(map(draw_of(pin, major).route, KEYS))


def liked(rate, keys=1000):
    return (np.arange(keys) < rate * keys).astype(float)


def analyze(trial, *arms, metric="thumbs_up", errors=None):
    """Each arm's values, the control's first. Every key has made one call."""
    arm, values = np.repeat(np.arange(len(arms)), list(map(len, arms))), np.concatenate(arms)
    outcomes = {name: Assigned(arm, np.zeros(len(arm))) for name in ("invalid_output", "refusal")}
    outcomes |= {CALLS: Assigned(arm, np.ones(len(arm))), "error": Assigned(arm, 1.0 * (arm == errors))}
    return analyze_experiment(trial.experiment, outcomes | {metric: Assigned(arm, values)}, trial.now)


def test_keys_are_split_by_the_weights():
    chosen = routes(Trial().live(A, B, weights=(10, 30)))
    shares = {version: count / len(KEYS) for version, count in Counter(r.version for r in chosen).items()}
    assert shares == pytest.approx({"1.0.0": 0.6, A: 0.1, B: 0.3}, abs=0.02)
    assert {found[1:] for found in chosen} == {("experiment", "exp_2", 0)}


def test_the_analysis_assigns_each_key_to_the_same_arm_as_the_router():
    trial = Trial().live(A, B, weights=(10, 30))
    table = KeyMeans(KEYS, np.zeros(len(KEYS), int), {CALLS: np.ones(len(KEYS))})
    arms = experiment_outcomes([table], trial.experiment.id, trial.experiment.edges)[CALLS].arm
    assert [("1.0.0", A, B)[arm] for arm in arms] == [found.version for found in routes(trial)]


def test_assignment_is_independent_between_experiments():
    first = routes(trial := Trial().live(A))
    second = routes(trial.stop().live(A))
    assert np.mean([a.version == b.version for a, b in zip(first, second, strict=True)]) == pytest.approx(0.5, abs=0.02)


def test_a_withdrawn_variants_keys_get_the_control_uncounted_and_no_other_key_moves():
    before = routes(trial := Trial().live(A, B))
    after = routes(trial.do(commands.RollBack, expected=A))
    assert after == [("1.0.0", "stable", None, None) if found.version == A else found for found in before]


def test_a_call_with_no_key_or_held_below_a_variant_takes_no_part():
    trial = Trial().live(A, "2.0.0")
    assert draw_of(trial.state.pin("prod").for_router()).route(None) == ("1.0.0", "stable", None, None)
    assert set(routes(trial, major=1)) == {("1.0.0", "held_major", None, None)}


def test_an_experiment_on_an_older_line_runs_among_the_apps_on_that_line():
    trial = Trial().in_prod("2.0.0").live(A)
    assert {found.version for found in routes(trial)} == {"2.0.0"}
    assert {found.version for found in routes(trial, major=1)} == {"1.0.0", A}


def test_a_clear_gain_wins_with_its_lift():
    found = analyze(Trial().live(A), liked(0.5), liked(0.6))
    assert found.summary == f"{A} wins: thumbs_up 60% against the control's 50% (1,000 and 1,000 keys)"
    lift = found.arms[1].metrics["thumbs_up"].lift
    assert (lift.absolute, lift.relative) == pytest.approx((0.1, 0.2))
    assert 0 < lift.interval[0] < 0.1 < lift.interval[1]
    assert 0 < lift.relative_interval[0] < 0.2 < lift.relative_interval[1]


def test_a_higher_mean_is_not_a_win():
    found = analyze(Trial().live(A), liked(0.5), liked(0.53))
    assert (found.answer, found.winner) == ("no_difference", None)
    assert found.bound == found.arms[1].metrics["thumbs_up"].lift.interval[1]
    assert found.summary == "no difference in thumbs_up larger than 10.4 points"


def test_the_control_wins_when_every_variant_is_worse():
    assert analyze(Trial().live(A, B), liked(0.7), liked(0.5), liked(0.5)).winner == "1.0.0"
    assert f"it is worse with {A}" in analyze(Trial().live(A, B), liked(0.7), liked(0.5), liked(0.7)).summary


def test_where_lower_is_better_the_lower_mean_wins():
    slow = np.linspace(500, 1500, 200)
    assert analyze(Trial().live(A, metric="latency_ms"), slow, slow / 2, metric="latency_ms").winner == A


def test_a_winner_that_cannot_be_told_from_the_runner_up_says_so():
    close, clear = (analyze(Trial().live(A, B), liked(0.5), liked(0.65), liked(rate)) for rate in (0.66, 0.8))
    assert (close.winner, f"cannot be told from {A}" in close.summary) == (B, True)
    assert (clear.winner, "cannot be told" in clear.summary) == (B, False)


def test_more_variants_make_the_significance_threshold_stricter():
    assert analyze(Trial().live(A), liked(0.5), liked(0.574)).winner == A
    assert analyze(Trial().live(A, B), liked(0.5), liked(0.574), liked(0.5)).winner is None


@pytest.mark.parametrize("keys", [0, 1, 49])
def test_too_few_keys_are_not_enough_data_however_they_differ(keys):
    assert (
        f"needs 50 keys in each arm, and has {keys} on"
        in analyze(Trial().live(A), liked(0, keys), liked(1, keys)).summary
    )


def test_no_winner_is_named_before_the_least_duration_even_after_a_stop():
    early, late = Trial().live(A, min_duration="1d").stop().after(days=2), Trial().live(A, min_duration="1d")
    assert "minimum duration of 1d" in analyze(early, liked(0.1), liked(0.9)).summary
    assert analyze(late.after(days=1), liked(0.1), liked(0.9)).winner == A


def test_arms_that_do_not_fit_the_weights_give_no_winner():
    assert "may be crashing before it reports" in analyze(Trial().live(A), liked(0.5), liked(0.9, 500)).summary


def test_a_variant_that_breaches_a_guard_cannot_win():
    found = analyze(Trial().live(A, B), liked(0.5), liked(0.9), liked(0.5), errors=1)
    assert (found.winner, [arm.guards.verdict for arm in found.arms[1:]]) == (None, ["breach", "clear"])


def test_a_small_arm_that_has_not_yet_met_a_rare_outcome_does_not_win():
    trial = Trial().live(A, weights=(2,), metric="cost").after(days=14).move_on()
    found = analyze(trial, liked(0.01, 3000) / 2, liked(0, 60), metric="cost")
    assert (found.arms[1].final_test.p < 0.001, found.winner) == (True, None)


def test_the_fixed_test_is_shown_and_counts_only_at_the_planned_end():
    arms = liked(0.5), liked(0.56)
    stopped, finished = analyze(Trial().live(A).stop(), *arms), analyze(Trial().live(A).after(days=14).move_on(), *arms)
    assert (stopped.winner, stopped.arms[1].final_test) == (None, None)
    assert (finished.winner, finished.arms[1].final_test.name) == (A, "two-proportion z-test")


def test_the_z_test_agrees_with_scipy():
    ours = Contrast(ArmSample.of(liked(0.56, 500)), ArmSample.of(liked(0.5)), Metric()).final_test()
    assert ours.p == pytest.approx(stats.chi2_contingency([[280, 220], [500, 500]], correction=False).pvalue)


def test_welchs_test_agrees_with_scipy():
    draw = np.random.default_rng(0)
    variant, control = draw.normal(900, 300, 40), draw.normal(1000, 100, 200)
    ours = Contrast(ArmSample.of(variant), ArmSample.of(control), BUILT_IN_METRICS["latency_ms"]).final_test()
    assert (ours.name, ours.p) == (
        "Welch's t-test",
        pytest.approx(stats.ttest_ind(variant, control, equal_var=False)[1]),
    )


def test_the_sequential_p_and_the_interval_agree():
    contrast = Contrast(ArmSample.of(liked(0.58)), ArmSample.of(liked(0.5)), Metric())
    assert contrast.interval(contrast.sequential_p(), at_planned_end=False)[0] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("control", "variant", "winner"), [(0, 0, None), (0.3, 0.1 + 0.2, None), (0.3, 0.2, A)])
def test_values_that_never_vary_are_compared_without_rounding_noise(control, variant, winner):
    trial = Trial().live(A, metric="cost").after(days=14).move_on()
    found = analyze(trial, np.full(100, float(control)), np.full(100, float(variant)), metric="cost")
    assert (found.winner, found.arms[1].final_test.p < 0.05) == (winner, winner is not None)


def test_a_hundred_analyses_of_identical_versions_rarely_name_a_winner_though_the_usual_test_does():
    rates = simulate(IDENTICAL[0], 100)
    assert rates.any_winner <= 0.05 < 0.2 < rates.by_the_usual_test


def test_a_real_gain_is_found():
    assert simulate(BETTER[1], 20).first_variant >= 0.95
