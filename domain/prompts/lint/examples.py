"""Lints few-shot examples. A model imitates them, so they must render and match the version's output format."""

import json
from collections.abc import Iterator
from datetime import date

from domain.prompts.content import Content
from domain.prompts.lint.issues import Issue, error
from domain.prompts.lint.schemas import schema_faults
from promptramp import RenderError
from promptramp._core.json_schema import violation
from promptramp._core.render_budget import RenderBudget, TooMuchWork
from promptramp._core.rendering import Renderer
from promptramp._core.templates import check_size


def unrenderable(content: Content) -> list[Issue]:
    with RenderBudget():  # one render has all the examples
        return list(_unrenderable(content))


def misfits(content: Content) -> list[Issue]:
    with RenderBudget(scale=2):
        return list(_misfits(content))


def _unrenderable(content: Content) -> Iterator[Issue]:
    renderer, size = Renderer(content.model_dump(mode="json")), 0
    for index, example in enumerate(content.examples):
        try:
            check_size(size := size + len(renderer.example_turns(dict(example), date.min)[0]["content"]))
        except RenderError as problem:
            yield error(("examples", index, "input"), f"this example cannot be rendered: {problem}")
            if isinstance(problem, TooMuchWork) or "limit" in str(problem):
                return


def _misfits(content: Content) -> Iterator[Issue]:
    if content.output_format != "json" or not content.examples:
        return
    schema = content.output_schema if content.output_schema and not schema_faults(content.output_schema, ()) else None
    for index, example in enumerate(content.examples):
        place, output = ("examples", index, "output"), example.output
        try:
            # Text is sent to the model unchanged, so the text itself must be JSON.
            output = json.loads(output) if isinstance(output, str) else output
        except (ValueError, RecursionError):
            yield error(place, "this example's output is not JSON, which is the output format")
            continue
        try:
            if schema and (cause := violation(schema, output)):
                yield error(place, f"this example's output does not fit the output schema: {cause}")
        except ValueError as problem:
            yield error(("output_schema",), f"the schema cannot be applied: {problem}")
            return
