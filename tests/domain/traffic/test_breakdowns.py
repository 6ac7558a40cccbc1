"""Tests that breakdowns stay bounded, and that erasure finds each call in them."""

import json
from collections import defaultdict

from domain.traffic.breakdowns import MAX_NAMES, OTHER, UNKNOWN, BreakdownCounts
from domain.traffic.rollups import Totals


def call(**facts):
    return defaultdict(lambda: None, facts)


def errors(*names):
    return BreakdownCounts.of([call(error=name, model_answered=False) for name in names])


def test_erasing_every_call_empties_a_full_breakdown_even_after_room_was_made():
    names = [f"E{number}" for number in range(MAX_NAMES + 2)]
    stored = BreakdownCounts(errors(*names).packed())
    assert (len(stored.summary().errors), stored.summary().errors[OTHER]) == (MAX_NAMES + 1, 2)

    stored.subtract(errors(names[0]))
    stored.add(errors(names[-1]))
    stored = BreakdownCounts(stored.packed())
    assert stored.summary().errors[OTHER] == 3

    stored.subtract(errors(*names[1:], names[-1]))
    assert stored.packed() == {}


def test_a_rollup_of_the_first_release_has_unknown_classes_and_its_calls_can_be_erased():
    totals = Totals.unpack(
        json.dumps([{"calls": 2, "error": 1, "invalid_output": 1}, {"invalid_output": 1}, [], []]), b""
    )
    old = totals.figures()
    assert (old.errors, old.invalid_outputs, old.models) == ({UNKNOWN: 1}, {UNKNOWN: 1}, {})
    assert (old.cancelled_rate, old.cache_read_tokens, old.first_token_p50_ms) == (None, None, None)

    totals.add(Totals.of([call(error="Timeout", model_answered=False)]))
    totals.subtract(Totals.of([call(error="Timeout")]))

    assert Totals.unpack(*totals.packed()).figures().errors == {"Timeout": 1}
