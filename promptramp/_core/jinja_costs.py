"""Lists the filters, tests, methods and functions that a template may use, and the cost of each.

A cost is worked out from the operands before the operation runs. It bounds the result's size and the time taken, to
within a small factor. Whatever is not listed here is refused.
"""

import re
from collections.abc import Callable, ItemsView, KeysView, Mapping, Sized, ValuesView
from typing import Any, NamedTuple

from promptramp._core.errors import RenderError
from promptramp._core.render_budget import MAX_WORK, TooMuchWork

ITEM = 16
"""The cost of one value, beside its characters."""
MAX_DEPTH = 100

_COLLECTIONS = (list, tuple, set, frozenset, KeysView, ValuesView, ItemsView)
_LONGEST_NUMBER = 400
_PERCENT_WIDTHS = re.compile(r"[%)][-+ #0]*+([0-9]*+)(?:\.([0-9]*+))?[a-zA-Z%]")
_BRACE_WIDTHS = re.compile(r":(?=(?:.?[<>^=])?[-+ ]?z?#?([0-9]*+)[,_]?(?:\.([0-9]*+))?[a-zA-Z%]?\})", re.DOTALL)


class TemplateCall(NamedTuple):
    """An operation's operands. `subject` is what a filter, test or method applies to, or an operator's left side."""

    subject: Any
    positional: list[Any]
    named: dict[str, Any]

    @property
    def arguments(self) -> list[Any]:
        return [*self.positional, *self.named.values()]

    def argument(self, index: int, name: str = "") -> Any:
        given = self.positional[index] if index < len(self.positional) else None
        return self.named.get(name) if given is None else given


Cost = Callable[[TemplateCall], int]


def size(value: object, per_character: int = 1) -> int:
    """Returns the cost of a value and everything in it. A part that appears twice counts twice."""
    total, level = ITEM, [value]
    for _ in range(MAX_DEPTH):
        below: list[object] = []
        for part in level:
            if isinstance(part, str):
                total += len(part) * per_character
            elif part is None or isinstance(part, int | float):
                continue
            elif isinstance(part, Mapping):
                total += 2 * ITEM * len(part)
                below += (*part, *part.values())
            elif isinstance(part, _COLLECTIONS):
                total += ITEM * len(part)
                below += part
            elif callable(part):  # stored under a key such as "get", it could be called as that method
                raise RenderError("it uses a method as a value")
            if total > MAX_WORK:
                raise TooMuchWork
        if not (level := below):
            return total
    raise RenderError(f"a value is nested more than {MAX_DEPTH} levels deep")


def _count(value: object) -> int:
    return len(value) if isinstance(value, Sized) else 1


def _items(value: Any) -> Any:
    return value if isinstance(value, (str, Mapping, *_COLLECTIONS)) else ()


def _amount(value: object) -> int:
    """Reads a width or a count. The engine takes a whole float for an integer."""
    return int(min(value, MAX_WORK + 1)) if isinstance(value, int | float) and value > 0 else 0


def _arguments(call: TemplateCall) -> int:
    return sum(map(size, call.arguments))


def linear(call: TemplateCall) -> int:
    return size(call.subject) + _arguments(call)


def _escaping(call: TemplateCall) -> int:
    return 6 * linear(call)


def _listing(call: TemplateCall) -> int:
    """Text is read as a list of its characters."""
    return sum(size(one, ITEM if isinstance(one, str) else 1) for one in (call.subject, *call.arguments))


def _per_item(call: TemplateCall) -> int:
    return _listing(call) + _count(call.subject) * _arguments(call)


def _comparing(call: TemplateCall) -> int:
    """Any item may be compared with the largest, once for each attribute that is named."""
    members = call.subject.values() if isinstance(call.subject, Mapping) else _items(call.subject)
    attributes = 1 + sum(one.count(",") for one in call.arguments if isinstance(one, str))
    if (cost := _per_item(call) * attributes) > MAX_WORK:
        return cost
    return cost + _count(call.subject) * max((size(member, 0) for member in members), default=0)


def membership(call: TemplateCall) -> int:
    """Looking for text or a number builds nothing. A collection may be read whole for each item."""
    is_collection = isinstance(call.subject, (Mapping, *_COLLECTIONS))
    return size(call.subject) * _count(call.argument(0)) if is_collection else 0


def _counting(call: TemplateCall) -> int:
    return membership(TemplateCall(call.argument(0), [call.subject], {})) + _arguments(call)


def product(call: TemplateCall) -> int:
    for repeated, times in ((call.subject, call.argument(0)), (call.argument(0), call.subject)):
        if isinstance(repeated, str):
            return len(repeated) * _amount(times)
        if isinstance(repeated, _COLLECTIONS) or (isinstance(repeated, Sized) and len(repeated)):
            raise RenderError("a list cannot be repeated with *. Loop over `range`")
    return 0


def _text(value: object) -> str:
    """Returns about the text that the engine makes of a value. Call it only once `size` has accepted the value."""
    return value if isinstance(value, str) else str(value)


def _replacing(call: TemplateCall) -> int:
    cost, old = linear(call), call.argument(0)
    are_text = isinstance(call.subject, str) and isinstance(old, str)
    matches = call.subject.count(old) if are_text else size(call.subject)
    return cost + matches * len(_text(call.argument(1)))


def _trimming(call: TemplateCall) -> int:
    return linear(call) + size(call.subject) * sum(map(size, call.arguments)) // ITEM


def _splitting(call: TemplateCall) -> int:
    cost, separator = linear(call), call.argument(0)
    are_text = isinstance(call.subject, str) and isinstance(separator, str)
    return cost + ITEM * (call.subject.count(separator) if are_text else cost // 2)


def _by_line(call: TemplateCall) -> int:
    """Each line may gain a prefix, which is given as text or as a width."""
    cost = linear(call)
    lines = 1 + sum(map(_text(call.subject).count, "\n\r"))
    return cost + lines * (ITEM + _arguments(call) + sum(map(_amount, call.arguments)))


def _wrapping(call: TemplateCall) -> int:
    return linear(call) + size(call.subject) * (ITEM + len(_text(call.named.get("wrapstring", ""))))


def _joining(call: TemplateCall) -> int:
    return linear(call) + _count(call.argument(0)) * size(call.subject)


def _grouping(call: TemplateCall) -> int:
    return _listing(call) + _amount(call.argument(0, "count")) * _arguments(call)


def _summing(call: TemplateCall) -> int:
    if not isinstance(call.argument(1, "start"), int | float | None):
        raise RenderError("sum adds numbers. Use `join` for text, and `+` for lists")
    return _per_item(call)


def _formatting(sign: str, widths: re.Pattern[str]) -> Cost:
    def cost(call: TemplateCall) -> int:
        operands, layout = linear(call), _text(call.subject)
        fields = layout.count(sign) * (_LONGEST_NUMBER + max(map(size, call.arguments), default=0))
        numbers = (digits.lstrip("0") for found in widths.finditer(layout) for digits in found.groups(""))
        return operands + fields + sum(int(digits[:12] or 0) for digits in numbers)

    return cost


def _range(call: TemplateCall) -> int:
    try:
        return ITEM * len(range(*map(int, call.positional)))
    except (TypeError, ValueError):  # the engine says what is wrong
        return 0
    except OverflowError:
        raise TooMuchWork from None


def _mapping(call: TemplateCall) -> int:
    if not call.positional:
        return _per_item(call)
    name, *rest = call.positional
    total, cost = _per_item(call), cost_of("filter", name) or linear
    for item in _items(call.subject):
        if total > MAX_WORK:
            break
        total += cost(TemplateCall(item, rest, call.named))
    return total


def _selecting(test_at: int) -> Cost:
    def cost(call: TemplateCall) -> int:
        name, total = call.argument(test_at), _per_item(call)
        if name is None or cost_of("test", name) is not membership:
            return total
        # With `selectattr`, an item's attribute is looked for, and the whole item stands in for it.
        among = _items(call.argument(test_at + 1))
        compares_collections = any(isinstance(one, (Mapping, *_COLLECTIONS)) for one in among)
        return total + (size(call.subject, 0) * len(among) if compares_collections else 0)

    return cost


def _named(names: str, cost: Cost | None) -> dict[str, Cost | None]:
    return dict.fromkeys(names.split(), cost)


ALLOWED: dict[str, dict[str, Cost | None]] = {
    # An operation whose cost is None returns a number, a boolean or a part of an operand, in linear time at most.
    "filter": {
        **_named("abs attr bool count d default first float int last length", None),
        **_named("capitalize filesizeformat items lower pluralize reverse round safe string striptags", linear),
        **_named("title tojson truncate upper", linear),
        **_named("e escape pprint urlencode", _escaping),
        **_named("chain list zip", _listing),
        **_named("dictsort groupby max min sort unique", _comparing),
        **_named("batch slice", _grouping),
        **_named("indent lines", _by_line),
        **_named("reject select", _selecting(0)),
        **_named("rejectattr selectattr", _selecting(1)),
        "format": _formatting("%", _PERCENT_WIDTHS),
        "join": _per_item,
        "map": _mapping,
        "replace": _replacing,
        "split": _splitting,
        "sum": _summing,
        "trim": _trimming,
        "wordwrap": _wrapping,
    },
    "test": {
        **_named("boolean defined divisibleby endingwith escaped even false filter float int integer iterable", None),
        **_named("lower mapping none number odd safe sameas sequence startingwith string test true", None),
        **_named("undefined upper eq equalto == ne != lt lessthan < le <= gt greaterthan > ge >=", None),
        "in": membership,
    },
    "method": {
        **_named("changed cycle endswith find get items keys rfind startswith values", _arguments),
        **_named("isalnum isalpha isascii isdigit islower isnumeric isspace isupper", _arguments),
        **_named("capitalize date isoformat lower title upper", linear),
        **_named("count index", _counting),
        **_named("lstrip rstrip strip", _trimming),
        "format": _formatting("{", _BRACE_WIDTHS),
        "join": _joining,
        "replace": _replacing,
        "split": _splitting,
        "splitlines": _by_line,
        "strftime": lambda call: 256 * _arguments(call),  # Python's own limit on the result
    },
    "function": {"dict": _arguments, "range": _range},
}


def cost_of(kind: str, name: object) -> Cost | None:
    """Returns an operation's cost function. Raises RenderError if templates cannot use the operation."""
    if not isinstance(name, str) or name not in ALLOWED[kind]:
        raise RenderError(f'there is no {kind} named "{str(name)[:100]}" that a template can use')
    return ALLOWED[kind][name]
