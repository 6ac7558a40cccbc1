from math import ceil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from domain.traffic.sketches import KeySketch, binned, middles, percentiles
from domain.traffic.time_buckets import DAY, STEPS, Period


@given(st.integers(0, 3 * DAY), st.integers(0, 3 * DAY), st.sampled_from(list(STEPS.values())))
def test_a_period_s_pieces_cover_it_once_and_straddle_no_step(start, length, step):
    pieces = list(Period(start, start + length).pieces(step))

    assert sorted(minute for _, piece in pieces for minute in range(*piece)) == list(range(start, start + length))
    assert all(step % grain == piece.start % grain == piece.end % grain == 0 for grain, piece in pieces)


def test_a_long_period_needs_few_rollups():
    assert sum((piece.end - piece.start) // grain for grain, piece in Period(1, 90 * DAY - 1).pieces()) == 88 + 2 * 82


@pytest.mark.parametrize("count", [0, 1, 30, 5000, 40_000, 200_000])
def test_keys_are_counted_within_three_standard_errors_however_they_are_split(count):
    keys, whole = [f"{n:032x}" for n in range(count)], KeySketch()
    for part in (keys[::2], keys[: count // 2], keys[1::2]):
        whole.add(KeySketch(KeySketch.of(part).packed()))

    assert whole.count() == pytest.approx(count, rel=0.024)


def test_forgetting_a_key_clears_its_trace_among_few_and_skews_nothing_among_many():
    few, many = KeySketch.of(["a", "b"]), KeySketch.of(map(str, range(100_000)))
    before = many.count()

    few.forget(KeySketch.of(["b"]))
    many.forget(KeySketch.of(map(str, range(1000))))

    assert (few.packed(), many.count()) == (KeySketch.of(["a"]).packed(), before)


@given(st.lists(st.floats(0.001, 1e12), min_size=1), st.integers(1, 100))
def test_a_percentile_is_within_one_percent(latencies, percent):
    exact = sorted(latencies)[ceil(percent * len(latencies) / 100) - 1]

    assert percentiles(middles(binned(latencies)), percent) == [pytest.approx(exact, rel=0.01)]
