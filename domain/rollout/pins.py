"""What an environment serves, and what it served before."""

from datetime import datetime
from typing import Any, Self

from domain.common.value import Value
from promptramp._core.routing import major_of

REMEMBERED = 100
"""How far back plain rollbacks can go. The bound keeps commands fast; `--to` reaches any version."""


class Candidate(Value):
    version: str
    release: str
    step: int
    weight: float


class Band(Value):
    version: str | None
    """None once the variant is withdrawn. Its keys get the control, and stay out of the comparison."""
    below: float
    """A key belongs to the first band that its bucket is below, in percent, and past the last to the control."""


class Split(Value):
    """How a running experiment divides the keys."""

    id: str
    control: str
    major: int
    """The variants' highest. An app that is held below it takes no part."""
    bands: tuple[Band, ...]


class Pin(Value):
    history: tuple[str, ...] = ()
    """The stable versions as a stack, with today's last. A rollback pops it, so it goes to what was live before."""
    candidate: Candidate | None = None
    split: Split | None = None
    auto_rollback_at: datetime | None = None
    """Set while the pin's last change is an automatic rollback."""

    def stable(self, major: int | None = None) -> str | None:
        """What an app gets that takes nothing above `major`."""
        return next((version for version in self.stables() if major is None or major_of(version) <= major), None)

    def stables(self) -> list[str]:
        """One for each major up to today's, highest first."""
        lines = {major_of(version): version for version in self.history}
        return [lines[major] for major in sorted(lines, reverse=True) if major <= major_of(self.history[-1])]

    def variants(self) -> dict[str, float]:
        """Each live variant's weight."""
        bands = self.split.bands if self.split else ()
        starts = (0, *(band.below for band in bands))
        return {b.version: round(b.below - start, 6) for b, start in zip(bands, starts, strict=False) if b.version}

    def versions(self) -> list[str]:
        return [*self.stables(), *([self.candidate.version] if self.candidate else []), *self.variants()]

    def for_router(self) -> dict[str, Any]:
        candidate = self.candidate and self.candidate.model_dump() | {
            "replaces": self.stable(major_of(self.candidate.version))
        }
        experiment = {"experiment": self.split.model_dump(mode="json")} if self.split else {}
        return {"stables": self.stables(), "candidate": candidate} | experiment

    def released(self, version: str) -> Self:
        """A fix to an older line goes in just above the version that it replaces, and leaves the higher majors be."""
        history, major = self.history, major_of(version)
        if not history or major >= major_of(history[-1]):
            return self.overridden(version)
        place = max((index + 1 for index, earlier in enumerate(history) if major_of(earlier) <= major), default=0)
        return self._with_history((*history[:place], version, *history[place:]))

    def overridden(self, version: str) -> Self:
        return self._with_history((*self.history, version))

    def undone(self, version: str) -> Self:
        """As if the version had not been put here the last time that it was."""
        places = [index for index, earlier in enumerate(self.history) if earlier == version]
        return self._with_history(self.history[: places[-1]] + self.history[places[-1] + 1 :]) if places else self

    def without(self, version: str) -> Self:
        return self._with_history(tuple(earlier for earlier in self.history if earlier != version))

    def rolled_back(self, removed: str, restored: str) -> Self:
        """Versions between the two are dropped too, so that a second rollback goes further back."""
        history = self.without(removed).history
        place = max((index for index, earlier in enumerate(history) if earlier == restored), default=-1)
        before, since, major = history[: max(place, 0)], history[place + 1 :], major_of(restored)
        if removed == self.stable():
            return self._with_history((*before, *(v for v in since if major_of(v) < major), restored))
        return self._with_history((*before, restored, *(v for v in since if major_of(v) != major)))

    def _with_history(self, history: tuple[str, ...]) -> Self:
        older, recent = history[:-REMEMBERED], history[-REMEMBERED:]
        held = {major_of(version): version for version in older}
        for version in recent:
            held.pop(major_of(version), None)
        return self.but(history=(*held.values(), *recent))
