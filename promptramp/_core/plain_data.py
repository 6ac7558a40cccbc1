"""Converts an app's own values, such as numpy's and pydantic's, to data that JSON can hold, without importing them."""

from collections import deque
from collections.abc import Mapping, MappingView, Set
from dataclasses import fields, is_dataclass
from enum import Enum
from typing import Any

from promptramp._core.errors import RenderError


def has_own_text(value: object) -> bool:
    """Whether the value's class chose its text, as a number, a date or a class with its own `__str__` does."""
    if isinstance(value, int | float | Enum):
        return True
    owner = next(kind for kind in type(value).__mro__ if "__str__" in vars(kind))
    return owner is not object and not owner.__module__.startswith(("pydantic.main", "numpy"))


def plain_data(value: Any) -> Any:
    """Converts one level of a value. A value with no form as data, such as a date, becomes its text."""
    if isinstance(value, type):
        return str(value)
    if hasattr(value, "model_dump"):
        try:
            return value.model_dump(mode="json")
        except ValueError as error:
            raise RenderError(f"a {type(value).__name__} cannot be written as JSON: {error}") from None
    if hasattr(value, "tolist"):
        is_time = getattr(getattr(value, "dtype", None), "kind", None) in ("m", "M")
        plain = (value.astype(str) if is_time else value).tolist()  # `tolist` turns some times into bare integers
        return str(value) if type(plain) is type(value) else plain
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value) if field.repr}
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, deque | MappingView):
        return list(value)  # type: ignore[arg-type]
    if isinstance(value, Set):
        return sorted(value, key=str)
    return value.value if isinstance(value, Enum) else str(value)
