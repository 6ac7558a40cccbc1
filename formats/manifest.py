"""A prompt's file."""

from dataclasses import dataclass
from pathlib import Path

from domain.base import Value
from domain.content import About, Content, Message, Variable
from domain.names import PromptName
from domain.numbers import Number
from formats.documents import read_document
from promptramp._templates import Template, TemplateSyntaxError

MAX_BYTES = 1_000_000


@dataclass(frozen=True)
class Manifest:
    name: str
    version: str | None
    content: Content
    about: About
    suite: Path | None


class _Evaluation(Value):
    suite: str | None = None
    must_pass: tuple[str, ...] = ()


class _Head(Value):
    name: PromptName
    version: Number | None = None
    evaluation: _Evaluation = _Evaluation()


def load_manifest(path: Path) -> Manifest:
    document = read_document(path, MAX_BYTES)
    if not isinstance(document.data, dict):
        raise document.error((), "a manifest is a mapping, with a name and messages")
    data = dict(document.data)
    head = document.validate(_Head, {key: data.pop(key) for key in _Head.model_fields if key in data})
    about = document.validate(About, {key: data.pop(key) for key in About.model_fields if key in data})
    if "template" in data:
        data["messages"] = [{"role": "system", "content": data.pop("template")}]
    content, used = document.validate(Content, data), set[str]()
    for index, message in enumerate(content.messages):
        try:
            used |= Template(message.content).variables if isinstance(message, Message) else set()
        except TemplateSyntaxError as error:
            raise document.error(("messages", index), str(error)) from None
    if "variables" not in data:
        content = content.but(variables=tuple(Variable(name=name) for name in sorted(used)))
    suite = path.parent / head.evaluation.suite if head.evaluation.suite else None
    return Manifest(head.name, head.version, content, about.but(must_pass=head.evaluation.must_pass), suite)
