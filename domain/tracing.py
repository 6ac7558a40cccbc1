"""Why a key got the version that it got."""

from math import floor
from typing import NamedTuple

from domain.traffic import CallReport
from promptramp._routing import bucket

_REASONS = {
    "stable": "{version} was the stable version in {env}.",
    "candidate": "{version} was the candidate in {env}.",
    "held_major": "The app asked for nothing above a major, and {version} was the stable version of that line.",
    "exact": "The app asked for {version} by its number.",
    "fallback": "The app had no answer from the service, and used its fallback.",
    "experiment": "An experiment assigned the key to {version}.",
}


class Canary(NamedTuple):
    version: str
    steps: tuple[float, ...]


def why(call: CallReport, canary: Canary | None) -> str:
    """`canary` is the one that the call names. Its draw is worked out again here, by the router's own rule."""
    if call.reason is None:
        told = "The app gave no reason."
    elif call.reason in _REASONS:
        told = _REASONS[call.reason].format(version=call.version, env=call.env)
    else:
        told = f'The app gave the reason "{call.reason}".'
    if not (canary and call.release and call.key_hash and call.step is not None and call.step < len(canary.steps)):
        return told
    drawn, weight = bucket(call.release, call.key_hash) * 100, canary.steps[call.step]
    # Rounded down, so that a draw just below the weight does not show as equal to it.
    draw = f"In the canary of {canary.version} the key drew {floor(drawn * 100) / 100:.2f} of 100, and step"
    draw += f" {call.step + 1} gave the candidate those below {weight:g}."
    agrees = (drawn < weight) == (call.version == canary.version)
    return f"{told} {draw}" + ("" if agrees else " The app did not follow the draw.")
