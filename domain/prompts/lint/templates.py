"""Lints templates and the variables that they use."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from domain.common.value import did_you_mean
from domain.prompts.content import Content, Message, Placeholder, Variable
from domain.prompts.lint.issues import Issue, error, line_at, warning
from promptramp._core.jinja_limits import UnboundedTemplate
from promptramp._core.rendering import CURRENT_DATE
from promptramp._core.templates import Template, TemplateSyntaxError

MAX_NAMED = 100
"""The most template errors reported in a run, since each needs a search for a similar name."""

SINGLE_BRACES = re.compile(r"(?<!\{)\{([^\W\d]\w*)\}(?!\})")


def used_variables(content: Content) -> set[str]:
    known = (parsed for _, _, parsed in _parsed(content) if isinstance(parsed, Template | UnboundedTemplate))
    return {name for parsed in known for name in parsed.variables}


def with_variables(content: Content, infer: bool = True) -> Content:
    """Declares the variables that messages use without declaring, as required. Without `infer`, only `current_date`."""
    missing = used_variables(content) - {variable.name for variable in content.variables}
    added = (Variable(name=name) for name in missing if (infer or name == CURRENT_DATE) and name.isidentifier())
    return content.but(variables=tuple(sorted((*content.variables, *added), key=lambda variable: variable.name)))


def faults(content: Content) -> Iterator[Issue]:
    for key in ("variables", "tools"):
        counts = Counter(names := [one.name for one in getattr(content, key)])
        for index, name in enumerate(names):
            if counts.pop(name, 1) > 1:
                yield error((key, index), f'"{name}" is under {key} more than once')
    yield from islice(_template_faults(content), MAX_NAMED)


def _template_faults(content: Content) -> Iterator[Issue]:
    declared = {variable.name for variable in content.variables}
    for index, message, parsed in _parsed(content):
        place = ("messages", index, "content")
        if isinstance(parsed, TemplateSyntaxError):
            yield error(place, str(parsed), parsed.line).but(unless_published=isinstance(parsed, UnboundedTemplate))
            continue
        for name in sorted(parsed.variables - declared):
            use = re.search(rf"\{{[^{{}}]*?\b{re.escape(name)}\b", message.content)
            advice = did_you_mean(name, declared)
            line = line_at(message.content, use.end()) if use else 1
            yield error(place, f'the template uses "{name}", which is not under variables.{advice}', line)


def advice(content: Content) -> Iterator[Issue]:
    used = {part.placeholder for part in content.messages if isinstance(part, Placeholder)}
    jinja: list[tuple[int, Message]] = []
    for index, message, parsed in _parsed(content):
        if not isinstance(parsed, Template):
            return  # what it would have used is not known
        if not message.content.strip():
            yield warning(("messages", index, "content"), "this message is empty")
        used |= parsed.variables
        jinja += [(index, message)] if message.syntax == "jinja" else []
    unused = {variable.name: index for index, variable in enumerate(content.variables) if variable.name not in used}
    for name, index in unused.items():
        yield warning(("variables", index), f'no message uses the variable "{name}"')
    for index, message in jinja:
        if found := next((f for f in SINGLE_BRACES.finditer(message.content) if f[1] in unused or not used), None):
            text = f"{found[0]} is sent as it stands. To fill it, write {{{found[0]}}}, or set `syntax: format`"
            yield warning(("messages", index, "content"), text, line_at(message.content, found.start()))


def _parsed(content: Content) -> Iterator[tuple[int, Message, Template | TemplateSyntaxError]]:
    for index, part in enumerate(content.messages):
        if isinstance(part, Message):
            try:
                yield index, part, Template(part.content, part.syntax)
            except TemplateSyntaxError as problem:
                yield index, part, problem
