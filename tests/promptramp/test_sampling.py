"""Tests that samples are spread evenly over the arms, and keep to the policy's rate."""

import random
from collections import Counter

import pytest

from domain.rollout.pins import Band, Candidate, Pin, Split
from promptramp import _sampling
from promptramp._core.routing import draw_of, hash_of, stable_only
from promptramp._sampling import HEAD_START, Sampler
from tests.support.stored_story import StoredStory
from tests.support.story import NAME

CANARY = Pin(history=("1.0.0",)).model_copy(
    update={"candidate": Candidate.model_construct(version="1.1.0", release="r", step=0, weight=5, fallback=None)}
)
BANDS = Band(version="1.1.0", below=10), Band(version="1.2.0", below=40)
EXPERIMENT = Pin(history=("1.0.0",)).model_copy(
    update={"split": Split.model_construct(id="e", control="1.0.0", major=1, bands=BANDS, fallback=None)}
)


@pytest.fixture(autouse=True)
def seeded(monkeypatch):
    monkeypatch.setattr(_sampling, "_random", random.Random(0).random)


def sampled(pin, keys, rate, is_cut_off=False):
    """Returns the key and version of each sampled call."""
    wire, sampler = pin.for_router() | pin.capture_terms(rate, True), Sampler()
    draw = draw_of(stable_only(wire) if is_cut_off else wire)
    routes = ((key, draw.route(hash_of(key))) for key in keys)
    return [(key, route.version) for key, route in routes if sampler.takes(NAME, "prod", wire, hash_of(key), route)]


@pytest.mark.parametrize(("pin", "arms"), [(CANARY, 2), (EXPERIMENT, 3)])
def test_each_arm_gets_about_as_many_samples_and_the_total_keeps_to_the_rate(pin, arms):
    counts = Counter(version for _, version in sampled(pin, range(20_000), 0.06))
    assert list(counts.values()) == pytest.approx([1200 / arms] * arms, rel=0.15)
    assert counts.total() <= 1200 + HEAD_START


@pytest.mark.parametrize("arm", ["1.0.0", "1.1.0"])
def test_a_heavy_key_in_either_panel_neither_breaks_the_rate_nor_crowds_out_other_keys(arm):
    alone = sampled(CANARY, range(1000), 0.1)
    heavy = next(key for key, version in alone if version == arm)
    taken = sampled(CANARY, [key for light in range(1000) for key in (light, *[heavy] * 9)], 0.1)
    assert len(taken) <= 1000 + HEAD_START
    assert set(alone) <= set(taken)


def test_keyless_calls_and_a_fall_back_have_the_flat_rate():
    assert len(sampled(CANARY, [None] * 5000, 0.1)) == pytest.approx(500, rel=0.15)
    assert len(set(sampled(CANARY, [*range(100)] * 50, 0.1, is_cut_off=True))) > 90
    assert CANARY.capture_terms(0.1, True, "fall_back") == {"capture": 0.1, "capture_outputs": True}
    assert CANARY.capture_terms(0.1, False) == {"capture": 0.1}


def test_the_sdk_samples_the_keys_that_the_http_routes_name(api, stored):
    policy = {"capture": {"rate": 0.1, "outputs": True}, "canary": {"steps": [5, 100]}}
    StoredStory(api, **policy, staging={"shadow": {"inputs": 0}}).in_prod("1.0.0").in_canary("1.0.1")
    advice = {key: api.get("/v1/resolve", by="app", prompt=NAME, key=key)["capture"] for key in range(100)}
    in_panels = [key for key in advice if advice[key] == {"chance": 1, "output": True}]
    others = [key for key in advice if advice[key]["chance"] == 0]
    with api.client() as client:
        for key in others + in_panels[:HEAD_START]:
            with client.get(NAME, key=key).call():
                pass

    assert len(in_panels) + len(others) == 100
    assert {row.key_hash for row in stored("captures")} == set(map(hash_of, in_panels[:HEAD_START]))
    assert api.post("/v1/render", {"prompt": NAME}, by="app")["capture"] == {"chance": 0.1, "output": True}
