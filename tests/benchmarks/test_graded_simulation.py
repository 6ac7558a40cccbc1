"""A quick, seeded part of `benchmarks.graded`. With forty runs, the bounds allow for chance."""

import pytest

from benchmarks.graded import TRAP, UNCHANGED, WORSE, Traffic, analyzed, evidence, simulate


def test_a_graded_guard_catches_harm_and_spares_a_good_version_only_if_it_knows_the_panels():
    at_five_percent = UNCHANGED[0]

    rates = simulate((*WORSE, at_five_percent, TRAP), runs=40)

    assert all(rates[row].median <= 1.3 * row.most_grades for row in WORSE)
    assert rates[at_five_percent].rolled_back <= 0.05 < rates[TRAP].rolled_back


@pytest.mark.parametrize("row", [WORSE[0], TRAP], ids=lambda row: row.name)
def test_the_simulation_sees_the_evidence_that_a_full_analysis_does(row):
    grades = Traffic(seed=0).grades(row)

    assert evidence(row, grades) == pytest.approx(analyzed(row, grades)[1])
