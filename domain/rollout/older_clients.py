"""Decides what a client may be served when it lacks features that some versions use."""

from collections.abc import Callable

from domain.prompts.content import Content
from domain.rollout.pins import Pin
from promptramp._core.capabilities import Features, features_of
from promptramp._core.routing import major_of


def lacking(features: Features, content: Content) -> Features:
    """Returns the features that the content uses and a client with `features` does not have."""
    return features_of(content.model_dump(mode="json")) - features


def servable_pin(pin: Pin, can_serve: Callable[[str], bool]) -> Pin:
    """Returns the pin for a client that can serve only some versions.

    Its stable versions come from the pin's history, which holds nothing that was rolled back or deprecated.

    The client takes part in a canary or an experiment only if it can serve every arm. Otherwise its users would count
    in some arms and not in others, and any way in which they differ would pass for an effect of the version.
    """
    if all(map(can_serve, pin.versions())):
        return pin
    held = Pin(history=_servable_history(pin, can_serve))
    if candidate := pin.candidate:
        major = major_of(candidate.version)
        if can_serve(candidate.version) and held.stable(major) == pin.stable(major):
            held = held.but(candidate=candidate)
    if pin.split and pin.split.control in held.stables() and all(map(can_serve, pin.variants())):
        held = held.but(split=pin.split)
    return held


def _servable_history(pin: Pin, can_serve: Callable[[str], bool]) -> tuple[str, ...]:
    history = [v for v in pin.history if major_of(v) <= major_of(pin.history[-1]) and can_serve(v)]
    # The last version goes to apps with no limit on the major, which must not get one that entered below stable.
    while history and history[-1] in pin.entered_below and history[-1] != pin.stable():
        history.pop()
    return tuple(history)
