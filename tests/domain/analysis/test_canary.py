"""Tests the canary analysis on fixed outcomes."""

from itertools import product

import numpy as np
import pytest

from domain.analysis.canary import analyze_canary
from domain.analysis.e_values import against_stable, past_limit
from domain.analysis.observations import KeyMeans, Outcomes, canary_outcomes
from domain.rollout.policy import Policy
from promptramp._core.routing import draw_of, hash_of

METRICS = {"thumbs_up": {}, "stars": {"min": 1, "max": 5}}


def rate(share, keys):
    return [1] * round(share * keys) + [0] * (keys - round(share * keys))


def arms(candidate, stable, step=0):
    count = len(candidate) + len(stable)
    values = np.array([*candidate, *stable], float)
    return Outcomes(np.arange(count), np.full(count, step), values, np.arange(count) < len(candidate))


def joined(*parts):
    return Outcomes(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def analyzed(outcomes, *guards, steps=(50, 100), step=0, **canary):
    guards = guards or ({"metric": "error"},)
    policy = Policy.model_validate({"metrics": METRICS, "canary": {"steps": steps, "guards": guards} | canary})
    return analyze_canary(policy, step, {"error": outcomes} | {guard["metric"]: outcomes for guard in guards})


def test_the_evidence_averages_exactly_one_over_every_possible_draw():
    weights, chances = (20, 50), (0.2, 0.3, 0.5)
    key, step = np.array([0, 1, 2, 3, 0, 1, 4]), np.array([0, 0, 0, 0, 1, 1, 1])
    badness = np.array([1, 0, 0.5, 0, 1, 0.25, 0])

    expectation = sum(
        np.prod([chances[band] for band in bands])
        * against_stable(Outcomes(key, step, badness, np.array(bands)[key] <= step), badness, weights)
        for bands in product(range(3), repeat=5)
    )

    assert expectation == pytest.approx(1)


def test_the_evidence_against_a_limit_averages_one_at_that_limit():
    draws = [np.array(draw, float) for draw in product((0, 1), repeat=6)]

    assert sum(np.where(d, 0.2, 0.8).prod() * past_limit(d, 0.2) for d in draws) == pytest.approx(1)


def test_the_arm_is_the_one_that_the_router_chose():
    hashes = [hash_of(str(key)) for key in range(300)]
    candidate = {"version": "1.0.1", "replaces": "1.0.0", "release": "rel_1", "step": 1, "weight": 25}

    found = canary_outcomes([KeyMeans(hashes, np.full(300, 1), {"error": np.zeros(300)})], "rel_1", (5, 25))["error"]

    draw = draw_of({"stables": ["1.0.0"], "candidate": candidate})
    chosen = [draw.route(key_hash).reason for key_hash in hashes]
    assert found.on_candidate.tolist() == [reason == "candidate" for reason in chosen]


def test_a_breach_has_both_arms_the_difference_and_its_interval():
    (found,) = analyzed(arms(rate(0.3, 200), rate(0.1, 200))).guards

    assert (found.verdict, found.summary) == ("breach", "error 30% against stable's 10% (200 and 200 keys)")
    assert found.difference == pytest.approx(0.2)
    assert found.interval == pytest.approx((0.124, 0.276), abs=0.002)


@pytest.mark.parametrize(
    ("metric", "bad", "good"),
    [
        *((name, 1, 0) for name in ("error", "invalid_output", "refusal")),
        *((name, 900, 600) for name in ("latency_ms", "tokens", "cost")),
        ("thumbs_up", 0, 1),
        ("stars", 2, 5),
    ],
)
def test_each_metric_breaches_only_in_its_bad_direction(metric, bad, good):
    assert analyzed(arms([bad] * 60, [good] * 60), {"metric": metric}).verdict == "breach"
    assert analyzed(arms([good] * 60, [bad] * 60), {"metric": metric}).verdict == "clear"


@pytest.mark.parametrize(("keys", "verdict"), [(0, "waiting"), (49, "waiting"), (50, "clear")])
def test_a_step_needs_min_keys_in_each_arm(keys, verdict):
    assert analyzed(arms([0] * keys, [0] * 50 if keys else [])).verdict == verdict


def test_traffic_in_step_one_does_not_clear_step_two():
    found = analyzed(arms([0] * 500, [0] * 1500), steps=(25, 50), step=1)

    assert found.verdict == "waiting"
    assert found.summary == "error needs 50 keys in each arm, and has 0 on the candidate and 0 on stable"


def test_a_guard_with_some_evidence_of_harm_holds_the_step():
    found = analyzed(arms(rate(0.21, 200), rate(0.11, 200)))

    assert (found.verdict, found.summary[:13]) == ("waiting", "leaning worse")


def test_no_errors_among_few_keys_is_not_shown_as_certainty():
    low, high = analyzed(arms([0] * 10, [0] * 10)).guards[0].interval

    assert low < -0.2
    assert high > 0.2


def test_a_key_that_spans_two_steps_does_not_narrow_the_interval():
    once = arms(rate(0.3, 200), rate(0.3, 200))
    twice = joined(once, arms(rate(0.3, 200), rate(0.3, 200), step=1))

    assert analyzed(twice, steps=(49, 50), step=1).guards[0].interval == pytest.approx(
        analyzed(once).guards[0].interval
    )


def test_drift_between_steps_is_no_difference():
    drifting = joined(arms(rate(0.1, 50), rate(0.1, 950)), arms(rate(0.5, 500), rate(0.5, 500), step=1))

    (found,) = analyzed(drifting, steps=(5, 50), step=1).guards

    assert (found.verdict, found.difference) == ("clear", pytest.approx(0))


@pytest.mark.parametrize(
    ("guard", "candidate", "stable", "verdict"),
    [
        ({"metric": "latency_ms", "tolerance": "20%"}, [119] * 200, [100] * 200, "clear"),
        ({"metric": "latency_ms", "tolerance": "20%"}, [121] * 200, [100] * 200, "breach"),
        ({"metric": "latency_ms", "tolerance": 50}, [149] * 200, [100] * 200, "clear"),
        ({"metric": "latency_ms", "tolerance": 50}, [151] * 200, [100] * 200, "breach"),
        ({"metric": "thumbs_up", "tolerance": 0.1}, rate(0.7, 2000), rate(0.8, 2000), "clear"),
        ({"metric": "thumbs_up", "tolerance": 0.1}, rate(0.6, 2000), rate(0.8, 2000), "breach"),
        ({"metric": "thumbs_up", "tolerance": "25%"}, rate(0.6, 2000), rate(0.8, 2000), "clear"),
        ({"metric": "error", "tolerance": "25%"}, rate(0.5, 200), rate(0, 200), "breach"),
    ],
)
def test_a_tolerance_allows_that_much_regression_and_no_more(guard, candidate, stable, verdict):
    assert analyzed(arms(candidate, stable), guard).verdict == verdict


def test_a_tolerated_rate_is_not_punished_for_its_larger_spread():
    within = arms(rate(0.05, 400), rate(0, 7600))

    assert analyzed(within, {"metric": "error", "tolerance": 0.05}, steps=(5,)).verdict == "clear"


def test_one_latency_outlier_does_not_cause_a_breach():
    assert analyzed(arms([1e9, *range(1, 100)], range(100)), {"metric": "latency_ms"}).verdict == "clear"


@pytest.mark.parametrize(
    ("candidate", "stable", "verdict"), [(0.5, 0.1, "breach"), (0.5, 0.5, "inconclusive"), (0.2, 0.5, "clear")]
)
def test_a_limit_blames_the_candidate_only_when_stable_is_within_it(candidate, stable, verdict):
    assert analyzed(arms(rate(candidate, 100), rate(stable, 100)), {"metric": "error", "limit": 0.2}).verdict == verdict


def test_a_limit_on_a_score_is_a_floor():
    assert analyzed(arms([2] * 60, [5] * 60), {"metric": "stars", "limit": 4}).verdict == "breach"
    assert analyzed(arms([5] * 60, [5] * 60), {"metric": "stars", "limit": 4}).verdict == "clear"


def test_late_scores_can_breach_the_limit_of_an_earlier_step():
    assert analyzed(arms([0] * 60, [1] * 60), {"metric": "thumbs_up", "limit": 0.6}, step=1).verdict == "breach"


def test_at_100_a_limit_breaches_with_no_control_and_without_one_the_step_is_clear():
    all_fail = arms([1] * 60, [], step=1)

    assert analyzed(all_fail, step=1).verdict == "clear"
    found = analyzed(all_fail, {"metric": "error", "limit": 0.2}, step=1)
    assert (found.verdict, found.summary[-20:]) == ("breach", "there was no control")


def test_a_report_only_guard_shows_a_breach_and_decides_nothing():
    found = analyzed(arms([1] * 60, [0] * 60), {"metric": "error", "report_only": True})

    assert (found.verdict, found.guards[0].verdict) == ("clear", "breach")


def test_guards_share_alpha_and_a_limit_shares_its_part_among_the_steps_and_the_watch():
    guards = {"metric": "error"}, {"metric": "error", "limit": 0.2}, {"metric": "cost", "report_only": True}

    found = analyzed(arms([], []), *guards, watch="1h").guards

    assert [guard.threshold for guard in found[:2]] == pytest.approx([40, 120])


def test_arms_that_do_not_fit_the_weight_are_inconclusive():
    found = analyzed(arms([0] * 60, [0] * 200))

    assert found.verdict == "inconclusive"
    assert "do not fit 50%: 60 keys reported on the candidate and 200 on stable" in found.summary
