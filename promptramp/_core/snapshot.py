"""Holds what an environment serves at one position of the log. Pure, and shared by the SDK and the service."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from promptramp._core.errors import PromptNotFound
from promptramp._core.rendering import Message, Renderer
from promptramp._core.routing import Draw, Route, draw_of, stable_only

_MAJORS_KEPT = 16
"""Bounds the cache of draws, since in the service any request can name another major."""


@dataclass(slots=True)
class RenderableVersion:
    name: str
    version: str
    hash: str
    content: dict[str, Any]
    render: Callable[[Mapping[str, Any]], list[Message]] = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        self.render = self._render_first

    @classmethod
    def of(cls, data: Mapping[str, Any]) -> "RenderableVersion":
        return cls(data["name"], data["version"], data["hash"], data["content"])

    def as_json(self) -> dict[str, Any]:
        return {"name": self.name, "version": self.version, "hash": self.hash, "content": self.content}

    def _render_first(self, variables: Mapping[str, Any]) -> list[Message]:
        """Parses the templates on the first render, since an app uses few of an environment's prompts."""
        self.render = Renderer(self.content).render
        return self.render(variables)


@dataclass(frozen=True, slots=True)
class Served:
    """One prompt: its pin, and the versions that the pin names."""

    pin: dict[str, Any]
    versions: dict[str, RenderableVersion]
    draws: dict[int | None, Draw] = field(default_factory=dict, compare=False, repr=False)
    """A cache, by requested major."""

    @classmethod
    def from_stables(cls, *versions: RenderableVersion) -> "Served":
        """Serves only these stable versions, which are given highest first."""
        return cls({"stables": [v.version for v in versions], "candidate": None}, {v.version: v for v in versions})

    def draw(self, major: int | None) -> Draw | None:
        draw = self.draws.get(major) or draw_of(self.pin, major)
        if draw and len(self.draws) < _MAJORS_KEPT:
            self.draws[major] = draw
        return draw


@dataclass(frozen=True)
class Snapshot:
    """The prompts that an environment serves. Immutable, so readers need no lock."""

    env: str | None = None
    position: str | None = None
    prompts: Mapping[str, Served] = field(default_factory=dict)

    @property
    def seq(self) -> int:
        return int(self.position.partition(":")[0]) if self.position else 0

    def after(self, feed: Mapping[str, Any]) -> "Snapshot":
        versions: defaultdict[str, dict[str, RenderableVersion]] = defaultdict(dict)
        for version in map(RenderableVersion.of, feed["versions"]):
            versions[version.name][version.version] = version
        changed = {name: Served(pin, versions[name]) for name, pin in feed["pins"].items()}
        prompts = changed if feed["full"] else {**self.prompts, **changed} if changed else self.prompts
        return Snapshot(self.env, feed["position"], prompts)

    def choose(
        self, name: str, key_hash: str | None, major: int | None, among: str = "", unguarded: bool = False
    ) -> tuple[RenderableVersion, Route]:
        """Returns the version and route for a key. `PromptNotFound` suggests only names that start with `among`."""
        served = self.prompts.get(name)
        if served is not None and (
            draw := draw_of(stable_only(served.pin), major) if unguarded else served.draw(major)
        ):
            chosen = draw.route(key_hash)
            return served.versions[chosen.version], chosen
        place = self.env or "The bundle"
        if served is not None and served.pin["stables"]:
            raise PromptNotFound(f"{place} serves no version of {name} with a major of {major} or lower.")
        raise PromptNotFound(f"{place} serves no version of {name}.{self._near(name, among)}")

    def _near(self, name: str, among: str) -> str:
        # Matching is slow, and an app may ask for an optional prompt on every request.
        known = [other for other in self.prompts if other.startswith(among) and other != name]
        close = get_close_matches(name, known, n=1, cutoff=0.8) if len(known) <= 50 else []
        return f' Did you mean "{close[0]}"?' if close else ""


def origin(name: str, env: str, key_hash: str | None, chosen: Route) -> dict[str, Any]:
    """Returns the part of a call's report that says which version was used, and why."""
    version, reason, release, step = chosen
    return {
        "prompt": name,
        "env": env,
        "key_hash": key_hash,
        "version": version,
        "reason": reason,
        "release": release,
        "step": step,
    }
