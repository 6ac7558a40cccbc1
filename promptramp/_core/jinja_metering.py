"""Rewrites a Jinja template so that each operation is charged to the render's budget before it runs.

The engine's own limit (fuel) misses steps such as a wide `format`, and has no hook on operators or methods. So an
operand `x` becomes `[x]|select('_operand')|first`. That test sees a copy, and the engine goes on with the original,
so the output does not change. It also keeps the engine from evaluating constants while it compiles.

Only what this parser understands is written out, so syntax that it does not know never reaches the engine.
"""

import re
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any, NamedTuple

from promptramp._core.errors import RenderError
from promptramp._core.jinja_costs import Cost, TemplateCall, cost_of, linear, membership, product
from promptramp._core.jinja_limits import STRING, Tag, TemplateSyntaxError, UnboundedTemplate, checked_tags, not_jinja
from promptramp._core.render_budget import spend

MAX_BRACKETS = 25
MAX_BLOCKS = 30

_NUMBER = r"0[box][0-9a-f_]++|[0-9][0-9_]*+(?:\.[0-9][0-9_]*+)?(?:e[-+]?[0-9_]++)?"
_NAME = r"(?:\w|[^\s\x00-\x7f])++"
_TOKEN = re.compile(rf"{STRING}|{_NUMBER}|{_NAME}|\*\*|//|[=!<>]=|\S", re.DOTALL | re.IGNORECASE)
_SHORT_LITERAL = re.compile(rf"(?=.{{1,100}}\Z)(?:{STRING}|{_NUMBER})|true|false|none|True|False|None", re.DOTALL)
_NAMES_A_STEP = {
    "map": ("filter", 0),
    **dict.fromkeys(("select", "reject"), ("test", 0)),
    **dict.fromkeys(("selectattr", "rejectattr"), ("test", 1)),
}

pending_operands: ContextVar[list[Any]] = ContextVar("pending_operands")
"""The operands that have been evaluated for operations that are still to run. Each render sets its own list."""


class _Operation(NamedTuple):
    line: int
    cost: Cost
    prefixes: list[str]
    """For each argument: nothing, `NAME=`, `*` or `**`."""


class _Argument(NamedTuple):
    prefix: str
    code: str


class MeteredTemplate:
    """A template's rewritten `source`, and the hooks that it calls."""

    def __init__(self, source: str) -> None:
        self.operations: list[_Operation] = []
        self.called: set[str] = set()
        self.assigned: set[str] = set()
        self.open_blocks: list[str] = []
        self.refusal: UnboundedTemplate | None = None
        """With a refusal, `source` can be compiled to find its variables, but must not be run."""
        pieces, at = list[str](), 0
        for tag in checked_tags(source):
            pieces += (source[at : tag.start], _TagRewriter(self, tag, source).rewritten())
            at = tag.end
        self.source = "".join(pieces) + source[at:]

    @property
    def tests(self) -> dict[str, Callable[..., bool]]:
        return {"_operand": self._record, "_out_of_time": _out_of_time}

    @property
    def filters(self) -> dict[str, Callable[..., Any]]:
        return {"_operand": lambda value, *last_of: self._record(value, *last_of) and value}

    def _record(self, operand: Any, last_of: int | None = None) -> bool:
        """Keeps an operand. The last of an operation's operands comes with the operation's number, and pays for it."""
        pending = pending_operands.get()
        pending.append(operand)
        if last_of is not None:
            line, cost, prefixes = self.operations[last_of]
            subject, *arguments = pending[-1 - len(prefixes) :]
            del pending[-1 - len(prefixes) :]
            try:
                spend(cost(_call(subject, prefixes, arguments)))
            except RenderError as error:
                raise type(error)(f"line {line} of the template failed: {error}") from None
        return True


def _out_of_time(_: object) -> bool:
    spend()  # raises if it is
    return False


def _call(subject: Any, prefixes: list[str], arguments: list[Any]) -> TemplateCall:
    call = TemplateCall(subject, [], {})
    for prefix, argument in zip(prefixes, arguments, strict=True):
        if not prefix:
            call.positional.append(argument)
        elif prefix == "*" and isinstance(argument, list | tuple):
            call.positional.extend(argument)
        elif prefix == "**" and isinstance(argument, Mapping):
            call.named.update(argument)
        elif prefix in ("*", "**"):
            raise RenderError("* unpacks a list, and ** an object")
        else:
            call.named[prefix[:-1]] = argument
    return call


def _operand(code: str, last_of: str = "") -> str:
    return f"[{code}]|select('_operand', {last_of})|first"


def _operand_of_a_block(code: str, last_of: str = "") -> str:
    return f"{code}|_operand({last_of})"


def _listed(arguments: list[_Argument]) -> str:
    return f"({', '.join(prefix + code for prefix, code in arguments)})"


class _TagRewriter:
    """Parses one tag with the engine's grammar. Each method consumes one rule's tokens, and returns their new code."""

    def __init__(self, template: MeteredTemplate, tag: Tag, source: str) -> None:
        self._template, self._tag, self._depth = template, tag, 0
        self._written = written = source[tag.start : tag.end]
        if len(written) < 4 or not written.endswith("%}" if tag.is_statement else "}}"):
            raise not_jinja("this tag is never closed", tag.line)
        self._opener = written[: 2 + (written[2] in "-+")]
        self._closer = written[-2 - (written[len(self._opener) : -2][-1:] in ("-", "+")) :]
        self._tokens = _TOKEN.findall(written[len(self._opener) : -len(self._closer)])[::-1]

    def rewritten(self) -> str:
        code = self._statement() if self._tag.is_statement else self._expression()
        if self._tokens:
            raise self._unexpected()
        if shadowed := self._template.called & self._template.assigned:
            self._refuse(f'"{min(shadowed)}" is called as a function, so it cannot also be set')
        line_breaks = "\n" * (self._written.count("\n") - code.count("\n"))  # later tags keep their line numbers
        return f"{self._opener} {code} {line_breaks}{self._closer}"

    def _statement(self) -> str:
        keyword, blocks = self._name(), self._template.open_blocks
        if keyword in ("if", "elif"):
            rest = self._expression()
        elif keyword == "for":
            rest = f"{self._targets()} {self._expect('in')} {self._expression()}"
        elif keyword == "set":
            rest = self._assignment()
        elif keyword == "filter":
            rest = self._block_filters().removeprefix("|")
        elif keyword in ("else", "break", "continue", "endif", "endfor", "endset", "endfilter"):
            rest = ""
        else:
            raise not_jinja(f"unknown statement {keyword}", self._tag.line)
        if keyword in ("if", "for", "filter") or (keyword == "set" and "=" not in rest.partition("|")[0]):
            blocks.append(keyword)
        elif blocks and keyword == f"end{blocks[-1]}":
            blocks.pop()
        if len(blocks) > MAX_BLOCKS:
            self._refuse(f"blocks can be nested {MAX_BLOCKS} deep")
        return f"{keyword} {rest}"

    def _targets(self) -> str:
        targets = []
        while self._next not in ("in", "=", "|", ""):
            targets.append(self._take("(", ")", ",") or self._name())
        self._template.assigned.update(targets)
        return " ".join(targets)

    def _assignment(self) -> str:
        targets = self._targets()
        if self._take("="):
            return f"{targets} = {self._members('')}"
        return targets + (self._block_filters() if self._take("|") else "")

    def _block_filters(self) -> str:
        code = self._filter("", _operand_of_a_block)
        while self._take("|"):
            code = self._filter(code, _operand_of_a_block)
        return code

    def _expression(self) -> str:
        if (depth := self._depth) > MAX_BRACKETS:
            raise TemplateSyntaxError(f"brackets can be nested {MAX_BRACKETS} deep", self._tag.line)
        self._depth += 1
        pieces = []
        while True:
            while self._take("not"):
                pieces.append("not")
            pieces.append(self._comparison())
            if not (word := self._take("and", "or", "if", "else")):
                self._depth = depth
                return " ".join(pieces)
            pieces.append(word)

    def _comparison(self) -> str:
        pieces = [self._sum()]
        while sign := self._take("==", "!=", "<", "<=", ">", ">=", "in", "not"):
            pieces += (f"not {self._expect('in')}" if sign == "not" else sign, self._sum())
        if not {"in", "not in"} & {*pieces[1::2]}:
            return " ".join(pieces)
        if len(pieces) > 3:
            self._refuse("`in` cannot be chained with another comparison. Join them with `and`")
            return " ".join(pieces)
        return self._binary(membership, *pieces)

    def _sum(self) -> str:
        pieces = [self._product()]
        while sign := self._take("+", "-", "~"):
            pieces += (sign, self._product())
        if len(pieces) > 1:
            pieces[::2] = map(self._copied, pieces[::2])
        return " ".join(pieces)

    def _product(self) -> str:
        code = self._power()
        while sign := self._take("*", "/", "//", "%"):
            code = self._binary(product, code, sign, self._power()) if sign == "*" else f"{code} {sign} {self._power()}"
        return code

    def _power(self) -> str:
        pieces = [self._filtered()]
        while self._take("**"):  # the engine's numbers have a fixed size
            pieces.append(self._filtered())
        return " ** ".join(pieces)

    def _filtered(self) -> str:
        code = self._signed()
        while mark := self._take("|", "is"):
            code = self._filter(code, _operand) if mark == "|" else self._test(code)
        return code

    def _filter(self, subject: str, operand: Callable[..., str]) -> str:
        cost = self._known("filter", name := self._name())
        arguments = self._arguments() if self._next == "(" else []
        kind, index = _NAMES_A_STEP.get(name, ("", len(arguments)))
        for prefix, code in arguments[index : index + 1]:
            if not prefix and re.fullmatch(r"""(["'])\w+\1""", code):  # any other name is checked when it is known
                self._cost(kind, code[1:-1])
        subject, arguments = self._charged(cost, subject, arguments, operand)
        return f"{subject}|{name}{_listed(arguments)}"

    def _test(self, subject: str) -> str:
        negation = self._take("not")
        cost = self._known("test", name := self._name())
        arguments = []
        if self._next == "(":
            arguments = self._arguments()
        elif self._next not in ("and", "or", "else", "is") and re.match(rf"""{_NAME}|["'\[{{-]""", self._next):
            arguments = [_Argument("", self._signed())]
        subject, arguments = self._charged(cost, subject, arguments)
        return f"{subject} is {negation} {name}{_listed(arguments)}"

    def _signed(self) -> str:
        signs = ""
        while self._take("-"):
            signs += "- "
        code = self._primary()
        while self._next in (".", "[", "("):
            if self._take("."):
                code = self._attribute(code)
            elif self._take("["):
                code += f"[{self._subscript()}]"
            else:
                self._refuse("a function or a method can only be called by its name")
                code += _listed(self._arguments())
        return signs + code

    def _attribute(self, subject: str) -> str:
        if self._next[:1].isdigit():
            return f"{subject}.{self._tokens.pop()}"
        name = self._name()
        if self._next != "(":
            return f"{subject}.{name}"
        cost, arguments = self._cost("method", name), self._arguments()
        if subject == "loop" and name in ("cycle", "changed"):  # copying `loop` would read ahead
            return f"loop.{name}{_listed([_Argument(prefix, self._copied(code)) for prefix, code in arguments])}"
        subject, arguments = self._charged(cost, subject, arguments)
        return f"({subject}).{name}{_listed(arguments)}"

    def _subscript(self) -> str:
        pieces: list[str] = []
        while not self._take("]"):
            if pieces and pieces[-1] != ":" and self._next != ":":
                raise self._unexpected()
            pieces.append(self._take(":") or self._expression())
        return " ".join(pieces)

    def _primary(self) -> str:
        if opener := self._take("(", "[", "{"):
            closer = {"(": ")", "[": "]", "{": "}"}[opener]
            return f"{opener}{self._members(closer)} {closer}"
        if self._next[:1].isdigit() or self._next in ("true", "false", "none", "True", "False", "None"):
            return str(self._tokens.pop())
        strings = []
        while len(self._next) > 1 and self._next[0] in "'\"":
            strings.append(self._tokens.pop())
        code = " ".join(strings) or self._name()
        if not strings and self._next == "(":
            return self._function(code)
        if code == "loop" and "for" in self._template.open_blocks:
            if self._next != ".":  # it changes after it is measured
                self._refuse("`loop` cannot be used as a value. Use a field, such as `loop.index`")
            if self._tokens[-2:-1] not in (["previtem"], ["nextitem"]):
                return code
        # Whatever is done with this value next may scan it, so the time is checked first.
        return code if _SHORT_LITERAL.fullmatch(code) else f"(0 is _out_of_time() or {code})"

    def _function(self, name: str) -> str:
        cost, arguments = self._cost("function", name), self._arguments()
        if cost:
            self._template.called.add(name)
        subject, arguments = self._charged(cost, "0", arguments)
        return f"({subject} or {name}{_listed(arguments)})"

    def _members(self, closer: str) -> str:
        """Parses what a `set` stores, or what is between brackets."""
        pieces = []
        while self._next != closer:
            pieces.append(self._expression())
            if not (mark := self._take(",", ":")):
                break
            pieces.append(mark)
        if closer:
            self._expect(closer)
        if len(pieces) > 1 or closer != ")":
            pieces[::2] = map(self._copied, pieces[::2])
        return " ".join(pieces)

    def _arguments(self) -> list[_Argument]:
        self._expect("(")
        arguments = []
        while self._next != ")":
            is_named = self._tokens[-2:-1] == ["="]
            prefix = self._name() + self._expect("=") if is_named else self._take("*", "**")
            arguments.append(_Argument(prefix, self._expression()))
            if not self._take(","):
                break
        self._expect(")")
        return arguments

    def _charged(
        self, cost: Cost | None, subject: str, arguments: list[_Argument], operand: Callable[..., str] = _operand
    ) -> tuple[str, list[_Argument]]:
        if cost is None:
            return subject, arguments
        number = str(len(self._template.operations))
        self._template.operations.append(_Operation(self._tag.line, cost, [prefix for prefix, _ in arguments]))
        if not arguments:
            return operand(subject, number), []
        *others, last = arguments
        recorded = [_Argument(prefix, _operand(code)) for prefix, code in others]
        return operand(subject), [*recorded, _Argument(last.prefix, _operand(last.code, number))]

    def _binary(self, cost: Cost, left: str, sign: str, right: str) -> str:
        left, [argument] = self._charged(cost, left, [_Argument("", right)])
        return f"{left} {sign} {argument.code}"

    def _copied(self, code: str) -> str:
        """Charges for a value that becomes part of another, or is stored."""
        return code if _SHORT_LITERAL.fullmatch(code) else self._charged(linear, code, [])[0]

    def _cost(self, kind: str, name: str) -> Cost | None:
        try:
            return cost_of(kind, name)
        except RenderError as error:
            self._refuse(str(error))
            return None

    def _known(self, kind: str, name: str) -> Cost | None:
        """Every filter and test of the engine has a cost, so any other name is a mistake."""
        try:
            return cost_of(kind, name)
        except RenderError as error:
            raise TemplateSyntaxError(str(error), self._tag.line) from None

    @property
    def _next(self) -> str:
        return self._tokens[-1] if self._tokens else ""

    def _take(self, *tokens: str) -> str:
        return self._tokens.pop() if self._next in tokens else ""

    def _expect(self, token: str) -> str:
        if not self._take(token):
            raise self._unexpected()
        return token

    def _name(self) -> str:
        if self._next[:1].isdigit() or not re.fullmatch(_NAME, self._next):
            raise self._unexpected()
        return str(self._tokens.pop())

    def _unexpected(self) -> TemplateSyntaxError:
        return not_jinja(f"unexpected `{self._next[:40]}`" if self._tokens else "unexpected end of tag", self._tag.line)

    def _refuse(self, cause: str) -> None:
        self._template.refusal = self._template.refusal or UnboundedTemplate(cause, self._tag.line)
