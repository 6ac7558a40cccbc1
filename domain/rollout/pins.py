"""Tracks the versions that an environment serves, and the history that rollbacks use."""

from datetime import datetime
from typing import Any, Literal, Self

from domain.common.value import Value
from domain.rollout.guarding import FallbackRule, GuardOutage
from domain.rollout.sampling import canary_panels, capture_rates, experiment_panels
from promptramp._core.routing import major_of, stable_only

REMEMBERED = 100
"""How many versions back plain rollbacks can go. The bound keeps commands fast; `--to` reaches older versions."""

Override = Literal["fall_back", "no_limit"]
"""How the feed changes a live pin without an append: serve only stable, or never fall back to it."""


class Candidate(Value):
    version: str
    release: str
    step: int
    weight: float
    fallback: FallbackRule


class Band(Value):
    version: str | None
    """Null once the variant is withdrawn. Its keys then get the control, and stay out of the comparison."""
    below: float
    """The band's upper edge, in percent.

    A key is in the first band whose edge is above its bucket, or else the control.
    """


class Split(Value):
    """How a running experiment divides the keys."""

    id: str
    control: str
    major: int
    """The highest major among the variants. An app that is limited to a lower major takes no part."""
    bands: tuple[Band, ...]
    fallback: FallbackRule


class Withdrawal(Value):
    """A rollback, an abort or another ending that took a version out of an environment."""

    by: str
    at: datetime
    action: str
    """What the actor did, such as "rolled back 1.2.0"."""


class Pin(Value):
    history: tuple[str, ...] = ()
    """The stack of stable versions, with the current version last. A rollback pops it to return to the previous."""
    candidate: Candidate | None = None
    split: Split | None = None
    withdrawal: Withdrawal | None = None
    """Set while the pin's last change is a withdrawal."""
    entered_below: tuple[str, ...] = ()
    """The versions on a lower major that was opened below stable, which promptramp 0.1.0 allowed.

    Nothing that stable required bound them, so only apps that are limited to that major may get them.
    """
    last_outage: GuardOutage | None = None

    @property
    def subject(self) -> str | None:
        """The id of the release or experiment that is live beside stable."""
        return self.candidate.release if self.candidate else self.split.id if self.split else None

    @property
    def fallback(self) -> FallbackRule | None:
        return live.fallback if (live := self.candidate or self.split) else None

    @property
    def outage(self) -> GuardOutage | None:
        """The guard outage that is going on, as far as the log knows."""
        return self.last_outage if self.last_outage and self.last_outage.subject == self.subject else None

    def stable(self, major: int | None = None) -> str | None:
        """Returns the stable version for an app that accepts no major above `major`."""
        return next((version for version in self.stables() if major is None or major_of(version) <= major), None)

    def stables(self) -> list[str]:
        """Returns the stable version of each major up to the current major, highest first."""
        lines = {major_of(version): version for version in self.history}
        return [lines[major] for major in sorted(lines, reverse=True) if major <= major_of(self.history[-1])]

    def is_below_without_a_line(self, version: str) -> bool:
        """Returns whether the version's major is below the current major, and has no stable version."""
        majors = [major_of(stable) for stable in self.stables()]
        return bool(majors) and major_of(version) < majors[0] and major_of(version) not in majors

    def variants(self) -> dict[str, float]:
        """Returns each live variant's weight."""
        bands = self.split.bands if self.split else ()
        starts = (0, *(band.below for band in bands))
        return {b.version: round(b.below - start, 6) for b, start in zip(bands, starts, strict=False) if b.version}

    def versions(self) -> list[str]:
        return [*self.stables(), *([self.candidate.version] if self.candidate else []), *self.variants()]

    def for_router(self, override: Override | None = None) -> dict[str, Any]:
        candidate = self.candidate and self.candidate.model_dump(exclude={"fallback"}) | {
            "replaces": self.stable(major_of(self.candidate.version))
        }
        experiment = {"experiment": self.split.model_dump(mode="json", exclude={"fallback"})} if self.split else {}
        pin = {"stables": self.stables(), "candidate": candidate} | experiment
        if override == "fall_back":
            return stable_only(pin)
        limit = self.fallback.after if self.fallback and override is None else None
        return pin if limit is None else pin | {"max_unguarded": limit.total_seconds()}

    def capture_terms(self, rate: float, outputs: bool, override: Override | None = None) -> dict[str, Any]:
        """Returns what a client is to capture. The 0.1.0 SDK reads `capture` alone, and ignores the rest."""
        if not (rate and outputs):
            return {"capture": rate}
        terms = {"capture": rate, "capture_outputs": True}
        if self.subject is None or override == "fall_back":
            return terms
        edges = [band.below for band in self.split.bands] if self.split else []
        panels = canary_panels(self.candidate.weight) if self.candidate else experiment_panels(edges)
        return terms | {"sampling": {"id": self.subject, "panels": panels} | capture_rates(rate, panels)._asdict()}

    def released(self, version: str) -> Self:
        """Makes a version stable.

        A fix to an older major goes directly above the version that it replaces, and higher majors are unaffected.
        """
        history, major = self.history, major_of(version)
        if not history or major >= major_of(history[-1]):
            return self.overridden(version)
        place = max((index + 1 for index, earlier in enumerate(history) if major_of(earlier) <= major), default=0)
        pin = self._with_history((*history[:place], version, *history[place:]))
        if self.is_below_without_a_line(version) or self.stable(major) in self.entered_below:
            return pin.but(entered_below=(*self.entered_below, version))
        return pin

    def overridden(self, version: str) -> Self:
        others = tuple(earlier for earlier in self.entered_below if earlier != version)
        return self._with_history((*self.history, version)).but(entered_below=others)

    def undone(self, version: str) -> Self:
        """Removes the version's most recent entry from the history."""
        places = [index for index, earlier in enumerate(self.history) if earlier == version]
        return self._with_history(self.history[: places[-1]] + self.history[places[-1] + 1 :]) if places else self

    def without(self, version: str) -> Self:
        return self._with_history(tuple(earlier for earlier in self.history if earlier != version))

    def rolled_back(self, removed: str, restored: str) -> Self:
        """Rolls back to `restored`. Versions between the two are dropped, so a second rollback goes further back."""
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
