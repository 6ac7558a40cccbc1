"""Conditions on one metric of a call, such as `thumbs_up<1`, which select samples."""

import operator
import re
from collections.abc import Callable
from math import isfinite
from typing import Any, NamedTuple

from domain.common.errors import Invalid

_OPERATORS: dict[str, Callable[[Any, float], Any]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
_WRITTEN = re.compile(
    rf"\s*([A-Za-z][\w.-]{{0,63}})\s*({'|'.join(_OPERATORS)})\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*",
    re.ASCII,
)


class Condition(NamedTuple):
    metric: str
    operator: str
    value: float

    @classmethod
    def parse(cls, text: str) -> "Condition":
        if not (found := _WRITTEN.fullmatch(text)) or not isfinite(float(found[3])):
            raise Invalid(
                f'"{text}" is not a condition on a score. Write its name, one of <, <=, >, >= or =, and a number. '
                "In a shell, put it in quotes: 'thumbs_up<1'."
            )
        return cls(found[1], found[2], float(found[3]))

    def holds_for(self, value: Any) -> Any:
        """Applies the comparison to a number, or to an SQL expression."""
        return _OPERATORS[self.operator](value, self.value)
