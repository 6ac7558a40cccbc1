"""Chooses the keys whose replies are graded during a canary or an experiment, and the rates at which to capture.

At a weight of 5%, a flat rate would spend 95% of the grades on stable. So each arm gives a band of buckets of the same
width, its *panel*, and every panel is captured at one rate. A key in a panel is then equally likely to be in any arm,
and heavy and light users are sampled alike in each. The analysis can treat the panels as an even split.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

Panel = tuple[float, float]
"""The buckets from the first number up to the second, in percent."""


class CaptureRates(NamedTuple):
    in_panels: float
    elsewhere: float


def canary_panels(weight: float) -> list[Panel]:
    """Returns the candidate's panel, then stable's. At 100% there is no stable arm, and every key is in the panel.

    The panels grow inward from the two ends, so a key that is in one keeps its arm through every step.
    """
    width = min(weight, 100 - weight)
    return [(0, width), (100 - width, 100)] if width else [(0, 100)]


def experiment_panels(edges: Sequence[float]) -> list[Panel]:
    """Returns each variant's panel, then the control's. `edges` are where the variants' buckets end."""
    arms = list(pairwise((0, *edges, 100)))
    width = min(end - start for start, end in arms)
    return [(start, start + width) for start, _ in arms]


def is_in_a_panel(panels: Sequence[Panel], bucket_percent: float) -> bool:
    return any(start <= bucket_percent < end for start, end in panels)


def capture_rates(rate: float, panels: Sequence[Panel]) -> CaptureRates:
    """Splits the policy's rate so that the panels get as much as they can use, and all calls together get `rate`."""
    share = sum(end - start for start, end in panels) / 100
    if rate <= share:
        return CaptureRates(rate / share, 0)
    return CaptureRates(1, (rate - share) / (1 - share))
