"""Validates the names of prompts, actors and environments, by the same rules for every kind of input."""

import json
import re
from typing import Annotated, Literal, NamedTuple, get_args

from pydantic import AfterValidator

from domain.common.errors import Invalid
from domain.common.version_numbers import check_number

Env = Literal["dev", "staging", "prod"]
ENVS: tuple[Env, ...] = get_args(Env)
_LONG_FORMS = {"production": "prod", "stage": "staging", "development": "dev"} | {env: env for env in ENVS}

WORKFLOW = "promptramp:workflow"
"""The actor recorded for automatic actions. No token can have this name, because of the colon."""

MAX_LENGTH = 128
# Lower-case ASCII, so that no two names look alike. No part starts with a dot, which prevents path traversal.
_PROMPT = re.compile(r"[a-z0-9][a-z0-9._-]*(/[a-z0-9][a-z0-9._-]*)*")
_ACTOR = re.compile(r"[A-Za-z0-9][A-Za-z0-9._@+-]*")


def check_prompt_name(name: str) -> str:
    if len(name) <= MAX_LENGTH and _PROMPT.fullmatch(name):
        return name
    tidy = "-".join(name.lower().split())
    advice = f' Try "{tidy}".' if len(tidy) <= MAX_LENGTH and _PROMPT.fullmatch(tidy) else ""
    raise Invalid(
        f"{json.dumps(name[:MAX_LENGTH])} is not a prompt name: use up to {MAX_LENGTH} lower-case letters, digits, "
        f'".", "_" and "-", with "/" between parts that start with a letter or digit.{advice}'
    )


def check_actor(name: str) -> str:
    """Validates an actor's name and lower-cases it, so that nobody can self-approve under another capitalisation."""
    if len(name) <= MAX_LENGTH and _ACTOR.fullmatch(name):
        return name.lower()
    raise Invalid(
        f"{json.dumps(name[:MAX_LENGTH])} is not an actor's name: use up to {MAX_LENGTH} letters, digits and . _ @ + -"
    )


PromptName = Annotated[str, AfterValidator(check_prompt_name)]
Actor = Annotated[str, AfterValidator(check_actor)]


class Ref(NamedTuple):
    """A reference to a version: `name@1.2.0`, `name@prod` or `name@latest`."""

    prompt: str
    selector: str

    @classmethod
    def parse(cls, text: str) -> "Ref":
        prompt, at, selector = text.partition("@")
        if not at:
            raise Invalid(f"{json.dumps(text)} does not say which version: write NAME@1.2.0, NAME@prod or NAME@latest.")
        if selector not in (*ENVS, "latest") and (meant := _LONG_FORMS.get(selector.lower())):
            raise Invalid(f'There is no environment named "{selector}". Write {check_prompt_name(prompt)}@{meant}.')
        return cls(check_prompt_name(prompt), selector if selector in (*ENVS, "latest") else check_number(selector))

    def __str__(self) -> str:
        return f"{self.prompt}@{self.selector}"
