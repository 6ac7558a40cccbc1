"""Generated schemas and versions, for property tests."""

from hypothesis import strategies as st

from domain.prompts.content import Content

VALUES = st.recursive(
    st.sampled_from([None, True, 0, 1, 5, 0.5, "", "a", "bb"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from("xy"), inner, max_size=2),
    max_leaves=4,
)
_RULES = {
    "type": st.sampled_from(["string", "integer", "number", "object", "array", ["string", "null"]]),
    "enum": st.lists(st.sampled_from(["a", "bb", 1, True]), min_size=1, max_size=2),
    "minimum": st.integers(0, 2),
    "maxLength": st.integers(0, 2),
    "required": st.lists(st.sampled_from("xy"), unique=True),
    "description": st.sampled_from(["one", "two"]),
}
SCHEMAS = st.recursive(
    st.fixed_dictionaries({}, optional=_RULES),
    lambda inner: st.fixed_dictionaries(
        {}, optional={"properties": st.dictionaries(st.sampled_from("xy"), inner), "items": inner, "not": inner}
    ),
    max_leaves=3,
)

_TEXT = st.sampled_from(["no", "010", "1.10", "null", "", " a: b\n", "a\n\n"]) | st.text(
    st.characters(codec="utf-8", exclude_characters="\0{}"), max_size=12
)
_VARIABLE = st.one_of(
    st.fixed_dictionaries({"type": st.sampled_from(["any", "string", "integer", "number"]), "required": st.booleans()}),
    st.fixed_dictionaries({"type": st.sampled_from(["any", "string"]), "default": _TEXT}),
    st.fixed_dictionaries({"choices": st.lists(st.sampled_from(["a", "b", 1, 1e-07]), min_size=1, max_size=3)}),
)
_MESSAGE = st.fixed_dictionaries(
    {"role": st.sampled_from(["system", "user"]), "content": _TEXT, "syntax": st.sampled_from(["jinja", "format"])}
)
CONTENTS = st.fixed_dictionaries(
    {"messages": st.lists(_MESSAGE | st.just({"placeholder": "history"}), min_size=1, max_size=3)},
    optional={
        "variables": st.dictionaries(st.sampled_from("ab"), _VARIABLE).map(
            lambda found: [{"name": name} | variable for name, variable in found.items()]
        ),
        "examples": st.lists(st.fixed_dictionaries({"input": _TEXT, "output": VALUES}), max_size=2),
        "model": st.sampled_from(["claude-haiku-4-5", "gpt-4o"]),
        "parameters": st.dictionaries(st.sampled_from(["seed", "stop"]), VALUES),
        "tools": st.lists(st.sampled_from([{"name": "f"}, {"name": "g"}]), unique_by=str),
        "output_schema": SCHEMAS,
    },
).map(Content.model_validate)
