"""Which keys are graded, and how often calls are captured."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from domain.rollout.policy import Policy
from domain.rollout.sampling import canary_panels, capture_rates, experiment_panels


@given(weight=st.floats(0.01, 99.99), rate=st.floats(0.001, 1))
def test_a_canarys_panels_are_equally_wide_lie_in_their_arms_and_keep_to_the_rate(weight, rate):
    (start, end), (stable_start, stable_end) = panels = canary_panels(weight)
    share, (in_panels, elsewhere) = 2 * (end - start) / 100, capture_rates(rate, panels)

    assert end - start == pytest.approx(stable_end - stable_start)
    assert end <= weight <= stable_start + 1e-9
    assert share * in_panels + (1 - share) * elsewhere == pytest.approx(rate)
    assert 0 <= elsewhere <= in_panels <= 1


def test_each_arm_of_an_experiment_gets_a_panel_as_wide_as_the_narrowest_arm():
    assert experiment_panels([10, 30]) == [(0, 10), (10, 20), (30, 40)]


@pytest.mark.parametrize("capture", [{}, {"rate": 0.1}, {"outputs": True}])
def test_a_metric_with_a_check_needs_captured_outputs(capture):
    with pytest.raises(ValidationError, match="outputs: true"):
        Policy.model_validate({"capture": capture, "metrics": {"one_label": {"check": {"regex": "^a$"}}}})
