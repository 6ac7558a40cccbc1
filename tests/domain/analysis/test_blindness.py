"""Tests when a release is said to be blind, and the advice that it gets."""

import pytest

from domain.analysis import blindness
from domain.rollout.policy import Policy
from tests.support.experiments import Trial

RATED = {"metrics": {"thumbs_up": {}}}
GRADED = {
    "capture": {"rate": 0.1, "outputs": True},
    "metrics": {"thumbs_up": {}, "correct": {"check": {"regex": "yes"}}},
}
THUMBS = {"metric": "thumbs_up"}


def blind(policy, replaces="1.0.0", **canary):
    terms = Trial().live("1.0.1").experiment.variants[0].terms
    return blindness.of_release(terms.but(policy=Policy.model_validate(policy | {"canary": canary}), replaces=replaces))


@pytest.mark.parametrize(
    ("policy", "canary"),
    [
        (RATED, {"guards": [THUMBS]}),
        (GRADED, {"guards": [{"metric": "correct"}]}),
        (RATED, {"guards": [THUMBS | {"limit": 0.5}], "steps": [100]}),
    ],
)
def test_a_guard_on_quality_that_can_roll_back_is_enough(policy, canary):
    assert blind(policy, **canary) is None


@pytest.mark.parametrize(
    ("policy", "canary", "advice"),
    [
        ({}, {}, "declare a `check` of live replies or a score from the app"),
        (RATED, {}, "Add `{metric: thumbs_up}` to `canary.guards`"),
        (GRADED, {}, "Add `{metric: correct}` to `canary.guards`"),
        (RATED, {"guards": [THUMBS | {"report_only": True}]}, "Remove `report_only` from the guard on thumbs_up"),
        (RATED, {"guards": [THUMBS], "steps": [100]}, "Add a step below 100"),
        (RATED, {"guards": [THUMBS], "steps": []}, "no canary, so every user gets this version at once. Add `canary."),
    ],
)
def test_a_blind_release_says_what_to_add(policy, canary, advice):
    assert advice in blind(policy, **canary)


def test_a_first_release_gets_advice_only_if_later_ones_would_be_blind():
    first = "A first release has no stable version to compare with, so it has no canary."

    assert blind(RATED, None, guards=[THUMBS]) == first
    assert blind(RATED, None).startswith(f"{first} Under this policy, later releases are blind")


def test_an_experiments_own_guard_counts_and_its_deciding_metric_does_not():
    assert "withdraw a variant" in blindness.of_experiment(Trial().live("1.0.1").experiment)
    assert blindness.of_experiment(Trial().live("1.0.1", guards=[THUMBS]).experiment) is None
