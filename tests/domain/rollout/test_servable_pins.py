"""Tests which pin a client gets when it cannot serve some versions."""

import pytest

from domain.rollout.guarding import FallbackRule
from domain.rollout.older_clients import servable_pin
from domain.rollout.pins import Band, Candidate, Pin, Split

FALLBACK = FallbackRule(after=None, stable_failed_gate=False)


def without(pin, *unservable):
    return servable_pin(pin, lambda version: version not in unservable)


@pytest.mark.parametrize(
    ("history", "unservable", "stables"),
    [
        ("1.0.0 1.1.0 1.2.0", "1.2.0", "1.1.0"),
        ("1.0.0 1.1.0 1.2.0", "1.1.0", "1.2.0"),
        ("1.0.0 1.1.0 2.0.0 2.1.0", "1.1.0 2.1.0", "2.0.0 1.0.0"),
        ("1.0.0 2.0.0", "2.0.0", "1.0.0"),
        ("1.0.0 2.0.0 1.1.0", "1.1.0", "1.0.0"),
        ("2.0.0 1.0.0", "1.0.0", ""),
        ("1.0.0", "1.0.0", ""),
    ],
)
def test_a_client_stays_on_the_last_stable_version_that_it_can_serve_on_each_major(history, unservable, stables):
    assert without(Pin(history=history.split()), *unservable.split()).stables() == stables.split()


def test_a_major_that_entered_below_stable_never_becomes_every_apps_version():
    assert without(Pin().released("2.0.0").released("1.0.0"), "2.0.0").stables() == []


def test_a_version_that_was_rolled_back_is_not_returned_to():
    pin = Pin(history=("1.0.0", "1.1.0")).rolled_back("1.1.0", "1.0.0").released("1.2.0")
    assert without(pin, "1.2.0").stables() == ["1.0.0"]


@pytest.mark.parametrize(("unservable", "takes_part"), [("1.2.0", False), ("1.1.0", False), ("2.0.0", True)])
def test_a_client_takes_part_in_a_canary_only_if_it_can_serve_both_arms(unservable, takes_part):
    candidate = Candidate(version="1.2.0", release="rel_1", step=0, weight=5, fallback=FALLBACK)
    pin = without(Pin(history=("1.0.0", "1.1.0", "2.0.0"), candidate=candidate), unservable)
    assert (pin.candidate is not None, unservable in pin.versions()) == (takes_part, False)


@pytest.mark.parametrize(("unservable", "takes_part"), [("2.2.0", False), ("2.0.0", False), ("1.0.0", True)])
def test_a_client_takes_part_in_an_experiment_only_if_it_can_serve_every_arm(unservable, takes_part):
    bands = Band(version="2.1.0", below=30), Band(version="2.2.0", below=60)
    split = Split(id="exp_1", control="2.0.0", major=2, bands=bands, fallback=FALLBACK)
    assert without(Pin(history=("1.0.0", "2.0.0"), split=split), unservable).split == (split if takes_part else None)
