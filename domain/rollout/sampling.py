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

    The panels mirror each other from the two ends, so a key has the same arm in every step that has it in a panel.
    """
    width = min(weight, 100 - weight)
    return [(0, width), (100 - width, 100)] if width else [(0, 100)]


def experiment_panels(edges: Sequence[float]) -> list[Panel]:
    """Returns each variant's panel, then the control's. `edges` are where the variants' buckets end."""
    arms = list(pairwise((0, *edges, 100)))
    width = min(end - start for start, end in arms)
    return [(start, start + width) for start, _ in arms]


def panel_weights(weights: Sequence[float]) -> tuple[float, ...]:
    """Returns the candidate's share of the keys in the panels, in each step.

    A bucket's distance from the nearer end decides in which steps its key is in a panel. Which end that is decides the
    arm, and is one fair coin for all steps. That is the same draw as a canary whose every step is at 50%.
    """
    return tuple(50 if weight < 100 else 100 for weight in weights)


def is_in_a_panel(panels: Sequence[Panel], bucket_percent: float) -> bool:
    return any(start <= bucket_percent < end for start, end in panels)


def capture_rates(rate: float, panels: Sequence[Panel]) -> CaptureRates:
    """Splits the policy's rate so that the panels get as much as they can use, and all calls together get `rate`."""
    share = sum(end - start for start, end in panels) / 100
    if rate <= share:
        return CaptureRates(rate / share, 0)
    return CaptureRates(1, (rate - share) / (1 - share))
