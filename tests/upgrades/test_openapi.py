"""A client that was written against a released OpenAPI document keeps working."""

import json
from copy import deepcopy

import pytest

from api.app import create_app
from tests.upgrades.compatibility import breaks


@pytest.fixture(scope="module")
def today():
    return create_app(None, None).openapi()


def test_todays_api_keeps_what_a_released_one_promised(released, today):
    assert list(breaks(json.loads((released / "openapi.json").read_text()), today)) == []


def operation_ids(document):
    return {(path, verb, op["operationId"]) for path, verbs in document["paths"].items() for verb, op in verbs.items()}


def test_generated_clients_keep_their_method_and_class_names(released, today):
    before = json.loads((released / "openapi.json").read_text())
    # Where two classes shared a name, FastAPI made one up from the module's path or the schema's direction.
    named = {name for name in before["components"]["schemas"] if "__" not in name and name != "Usage-Input"}

    assert operation_ids(before) - operation_ids(today) == set()
    assert named - today["components"]["schemas"].keys() == set()


def model(document, name):
    return document["components"]["schemas"][name]


def query(document):
    return document["paths"]["/v1/pins"]["get"]["parameters"]


def add_field(document, name, required):
    model(document, name)["properties"]["region"] = {"type": "string"}
    model(document, name)["required"] += ["region"] * required


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda d: d["paths"].pop("/v1/verify"), "GET /v1/verify is gone"),
        (lambda d: query(d).pop(0), "GET /v1/pins: query.prompt is gone"),
        (lambda d: query(d)[0].update(required=True), "GET /v1/pins: query.prompt is now required"),
        (lambda d: add_field(d, "NewPin", required=True), "POST /v1/pins: body.region is now required"),
        (lambda d: model(d, "NewPin")["properties"].pop("reason"), "POST /v1/pins: body.reason is gone"),
        (
            lambda d: model(d, "NewPin")["properties"].update(env={"enum": ["prod"], "type": "string"}),
            "POST /v1/pins: body.env takes less than it did",
        ),
        (lambda d: model(d, "PinView")["properties"].pop("weight"), "GET /v1/pins: 200[].weight is gone"),
        (lambda d: model(d, "PinView")["required"].remove("env"), "GET /v1/pins: 200[].env may now be left out"),
        (
            lambda d: model(d, "PinView")["properties"].update(weight={"type": "string"}),
            "GET /v1/pins: 200[].weight has a new type",
        ),
    ],
)
def test_a_breaking_change_is_named(today, change, complaint):
    change(changed := deepcopy(today))
    assert complaint in breaks(today, changed)


def test_new_routes_answer_fields_and_optional_inputs_break_nothing(today):
    changed = deepcopy(today)
    changed["paths"]["/v1/regions"] = changed["paths"]["/v1/pins"]
    add_field(changed, "PinView", required=True)
    add_field(changed, "NewPin", required=False)

    assert list(breaks(today, changed)) == []
