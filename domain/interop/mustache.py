"""Converts templates that only substitute `{{name}}`, as in Langfuse and GitHub Models, to Jinja."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import count
from typing import NamedTuple

from domain.prompts.content import Variable
from promptramp import RenderError
from promptramp._core.templates import Template

_LOOSE_NAME = re.compile(r"\w[\w .-]{0,99}")
_JINJA_OPENER = re.compile(r"\{[{%#]")


class Slot(NamedTuple):
    name: str
    written: str


def pieces(text: str) -> Iterator[str | Slot]:
    """Yields alternating text and slots. A slot runs from `{{` to the next `}}`, and must contain a name."""
    done = at = 0
    while (start := text.find("{{", at)) >= 0 and (end := text.find("}}", start)) >= 0:
        name, at = text[start + 2 : end].strip(), end + 2
        if name.isidentifier() or _LOOSE_NAME.fullmatch(name):
            yield from (text[done:start], Slot(name, text[start:at]))
            done = at
    yield text[done:]


def variables_in(texts: Iterable[str]) -> dict[str, Variable]:
    """Returns the variables of the texts, keyed by the names that the texts use.

    `{{order-id}}` or `{{your name here}}` may be a variable or plain text. So such a variable is optional, and its tag
    stays in the text unless the caller passes a value.
    """
    slots: dict[str, Slot] = {}
    for slot in (piece for text in texts for piece in pieces(text) if isinstance(piece, Slot)):
        slots.setdefault(slot.name, slot)
    found = {name: Variable(name=name) for name in slots if _jinja_takes(name)}
    taken = set(found)
    for slot in (slot for slot in slots.values() if slot.name not in found):
        base = re.sub(r"\W+", "_", slot.name)
        base = base if base.isidentifier() else f"_{re.sub(r'[^A-Za-z0-9]+', '_', base)}"
        name = next(name for name in _spellings(base) if name not in taken and _jinja_takes(name))
        default = None if slot.name.isidentifier() else slot.written
        found[slot.name] = Variable(name=name, alias=slot.name, default=default)
        taken.add(name)
    return found


def as_jinja(text: str, variables: Mapping[str, Variable]) -> str:
    """Converts a template to Jinja.

    It is unchanged unless it has stray Jinja delimiters or names that Jinja rejects.
    """
    return "".join(
        escaped(piece) if isinstance(piece, str) else _tag(piece, variables[piece.name]) for piece in pieces(text)
    )


def escaped(text: str) -> str:
    """Returns Jinja source that renders as exactly this text."""
    return _JINJA_OPENER.sub(r'{{ "\g<0>" }}', text)


def _tag(slot: Slot, variable: Variable) -> str:
    return slot.written if slot.written.strip("{ }") == variable.name else f"{{{{{variable.name}}}}}"


def _spellings(base: str) -> Iterator[str]:
    yield base
    yield from (f"{base}_{number}" for number in count(2))


def _jinja_takes(name: str) -> bool:
    """Returns whether Jinja accepts a variable name.

    It reserves words such as `none` and `not`. The `{##}` comment forces the template through the Jinja engine itself.
    """
    try:
        template = Template(f"{{##}}{{{{{name}}}}}") if name.isidentifier() else None
        return template is not None and template.variables == {name} and template.render({name: "?"}) == "?"
    except RenderError:
        return False
