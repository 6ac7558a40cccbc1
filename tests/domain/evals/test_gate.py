"""Tests the gate's rules and the baseline comparison on fixed results."""

import pytest

from domain.evals.case_results import CaseAttempt, CaseResult, change_between, over_repeats
from domain.evals.gate import GatePolicy, conclude

OUTCOMES = {"+": "passed", "-": "failed", "!": "errored"}


def attempt(mark, **fields):
    problems = () if mark == "+" else ("it went wrong",)
    measures = {"score": mark == "+", "latency_ms": 100, "cost": 0.1}
    return CaseAttempt(outcome=OUTCOMES[mark], problems=problems, **measures | fields)


def results(now, before=None, tags=(), **fields):
    """Builds results from a mark per case: + passed, - failed, ! errored, and in `before`, ? for cannot render."""
    found = []
    for index, mark in enumerate(now):
        own = attempt(mark, **{name: value[index] if type(value) is list else value for name, value in fields.items()})
        baseline = before and attempt(before[index].replace("?", "!"))
        change = baseline and ("not_comparable" if before[index] == "?" else change_between(baseline, own))
        found.append(CaseResult(**dict(own), case=f"case-{index}", tags=tags, baseline=baseline, change=change))
    return found


def gate(found, must_pass=(), **policy):
    against = "1.0.0" if found and found[0].baseline else None
    return conclude(found, GatePolicy(**{"min_pass_rate": 0} | policy), must_pass, against)


def test_by_default_every_case_must_pass():
    assert [conclude(results(marks), GatePolicy()).verdict for marks in ("+++", "++-")] == ["pass", "fail"]


def test_min_pass_rate_may_be_met_exactly():
    assert [gate(results("+" * 7 + "---"), min_pass_rate=rate).verdict for rate in (0.7, 0.71)] == ["pass", "fail"]


def test_one_error_is_an_error_whatever_the_rate_and_is_counted_apart():
    found = gate(results("++-!"))
    assert (found.verdict, found.passed, found.failed, found.errored) == ("error", 2, 1, 1)


def test_an_empty_suite_does_not_pass():
    assert gate([]).verdict == "error"


def test_a_must_pass_case_fails_the_gate_whatever_the_rate():
    assert gate(results("+++-", tags=("safety",)), ["safety"]).summary.endswith("1 must_pass case failed (case-3)")


def test_a_must_pass_tag_that_matches_no_case_is_an_error():
    found = gate(results("+", tags=("safety",)), ["safty"])
    assert (found.verdict, found.summary) == ("error", 'no case has the must_pass tag "safty". Did you mean "safety"?')


def test_max_drop_is_in_points_and_may_be_met_exactly():
    found = results("+" * 17 + "---", "+" * 19 + "-")
    assert [gate(found, max_drop=drop).verdict for drop in (0.1, 0.099)] == ["pass", "fail"]


def test_max_cost_ratio_may_be_met_exactly():
    found = results("+++", "+++", cost=0.3)
    assert [gate(found, max_cost_ratio=ratio).verdict for ratio in (3, 2.99)] == ["pass", "fail"]


def test_a_rule_that_lacks_its_evidence_is_an_error():
    assert gate(results("++", "++", cost=None), max_cost_ratio=2).verdict == "error"
    assert gate(results("++", "+!"), max_drop=0.5).verdict == "error"


def test_without_such_a_rule_a_baseline_that_errors_is_a_note():
    found = gate(results("++", "+!"))
    assert (found.verdict, found.notes) == ("pass", ("1.0.0 errored on 1 case (it went wrong)",))


def test_a_first_release_has_no_baseline_for_max_drop():
    assert gate(results("+-"), max_drop=0, max_cost_ratio=1).verdict == "pass"


def test_a_case_that_the_baseline_cannot_render_is_not_compared():
    found = gate(results("+-+", "+??"), max_drop=0)
    assert (found.verdict, found.comparison.compared, found.comparison.not_comparable) == ("pass", 1, 2)
    assert found.notes == ("2 cases not comparable, since 1.0.0 cannot run them; they are outside max_drop",)


@pytest.mark.parametrize(
    ("now", "before", "winner", "words"),
    [
        ("+" * 6, "-" * 6, "candidate", "better than 1.0.0: 0 regressed and 6 improved, of 6 cases"),
        ("-" * 6, "+" * 6, "baseline", "worse than 1.0.0"),
        ("+" * 5, "-" * 5, None, "too small to tell"),
        ("+", "+", None, "too small to tell"),
        ("+" * 100, "+" * 100, None, "no significant difference"),
        ("+", "?", None, "no case could be compared"),
    ],
)
def test_a_winner_is_named_only_when_it_is_significant(now, before, winner, words):
    comparison = gate(results(now, before)).comparison
    assert comparison.winner == winner
    assert words in comparison.summary


def test_lower_latency_and_cost_win_and_so_does_a_higher_score():
    spread = [50 + index for index in range(20)]
    comparison = gate(results("-" * 20, "-" * 20, latency_ms=spread, cost=0.2, score=0.4)).comparison
    assert [comparison.latency_ms.winner, comparison.cost.winner] == ["candidate", "baseline"]
    assert comparison.score.winner == "candidate"
    assert comparison.latency_ms.interval == pytest.approx((-43.27, -37.73), abs=0.01)


def test_a_steady_difference_on_three_cases_has_no_winner():
    assert gate(results("+++", "+++", cost=0.2)).comparison.cost.winner is None


def test_repeats_merge_into_one_attempt_with_the_worst_outcome():
    merged = over_repeats([attempt("+", latency_ms=100), attempt("-", latency_ms=300, output="wrong")])
    assert (merged.outcome, merged.flaky, merged.output, merged.latency_ms) == ("failed", True, "wrong", 200)
    assert not over_repeats([attempt("-"), attempt("-")]).flaky
