import pytest

from domain.traffic.readable_inputs import readable_inputs

IMAGE = {"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": "AAAA"}}


@pytest.mark.parametrize(
    ("value", "text"),
    [
        ("As it is", "As it is"),
        ({"type": "text", "id": 7}, '{"type": "text", "id": 7}'),
        (IMAGE, "[image]"),
        ([{"type": "input_file", "file_data": "AAAA"}, {"type": "input_text", "text": "Sum it"}], "[file]\nSum it"),
        ([{"type": "tool_result", "content": [IMAGE]}], '[{"type": "tool_result", "content": ["[image]"]}]'),
    ],
)
def test_a_value_shows_its_words_and_no_base64(value, text):
    assert readable_inputs({"a": value}, [{"role": "user", "content": value}]) == [("a", text), ("user", text)]


def test_a_turn_that_only_calls_a_tool_shows_the_call():
    turns = [
        {"role": "assistant", "content": None, "tool_calls": [{"name": "find"}]},
        {"type": "function_call", "name": "find"},
    ]
    assert readable_inputs(None, turns) == [("assistant", '[{"name": "find"}]'), ("function_call", '{"name": "find"}')]
