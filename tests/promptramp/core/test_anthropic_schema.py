from promptramp._core.anthropic_schema import for_anthropic


def test_every_object_is_closed_and_bounds_move_into_the_description():
    stars = {"type": "integer", "description": "Stars.", "maximum": 5}
    schema = {"type": "object", "properties": {"maximum": {"type": "array", "items": {"properties": {"n": stars}}}}}

    item = {
        "properties": {"n": {"type": "integer", "description": 'Stars. {"maximum": 5}'}},
        "additionalProperties": False,
    }
    assert for_anthropic(schema) == {
        "type": "object",
        "properties": {"maximum": {"type": "array", "items": item}},
        "additionalProperties": False,
    }


def test_a_schema_that_is_already_supported_is_unchanged():
    queue = {"anyOf": [{"type": "string", "enum": ["a"]}, {"$ref": "#/$defs/day"}]}
    schema = {"type": "object", "properties": {"q": queue}, "required": ["q"], "additionalProperties": False}
    schema["$defs"] = {"day": {"type": "string", "format": "date"}}
    assert for_anthropic(schema) == schema
