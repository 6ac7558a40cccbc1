"""Tests that a large invalid body is refused without an error for each of its keys and items."""

import pytest
from pydantic import ValidationError

from application.sync import Sync
from domain.common.fail_fast import MAX_UNKNOWN_KEYS, fail_fast_validator
from domain.evals.suite import Suite
from domain.rollout.policy import Policy
from domain.traffic.reports import Capture
from tests.support.story import NAME

UNKNOWN = {f"k{number}": 1 for number in range(2000)}


@pytest.mark.parametrize(
    ("model", "body"),
    [
        (Policy, UNKNOWN),
        (Policy, {"canary": {"guards": [{"metric": "error", **UNKNOWN}]}}),
        (Policy, {"metrics": UNKNOWN}),
        (Suite, {"cases": [{"unknown": 1}] * 2000}),
        (Suite, {"cases": [{"id": "a", "checks": [{"contains": "a", **UNKNOWN}]}]}),
        (Sync, {"versions": [{"content": {"messages": [1] * 2000}}]}),
        (Capture, {"turns": [1] * 2000}),
    ],
)
def test_the_number_of_errors_does_not_grow_with_the_input(model, body):
    with pytest.raises(ValidationError) as refusal:
        fail_fast_validator(model).validate_python(body)

    assert refusal.value.error_count() <= 2 * MAX_UNKNOWN_KEYS


def test_a_long_list_reports_only_its_first_invalid_item_on_any_route(api):
    for method, path, body in [
        ("PUT", f"/v1/policies/{NAME}", {"canary": {"guards": [1] * 2000}}),
        ("POST", "/v1/releases", {"prompt": NAME, "version": "1.0.0", "waive_tags": [1] * 2000}),
        ("POST", "/v1/suites", {"cases": [1] * 2000}),
    ]:
        answer = api.request(method, path, body)
        assert (answer.status_code, "[0]" in answer.text, "[1]" in answer.text) == (422, True, False)


def test_a_large_valid_body_is_read_as_the_model_reads_it():
    suite = Suite.model_validate({"cases": [{"id": "a", "vars": UNKNOWN, "checks": [{"contains": "a"}]}]})

    assert fail_fast_validator(Suite).validate_json(suite.model_dump_json()) == suite
