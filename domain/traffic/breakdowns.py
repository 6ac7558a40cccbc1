"""Counts calls by class of error, reason for an invalid output, answering model and type of unreadable reply."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice, takewhile
from typing import Any

from domain.traffic.summary import Breakdowns

MAX_NAMES = 20
"""For each breakdown. An app can send any name, so further names are counted together as `OTHER`."""
OTHER = "(other)"
UNKNOWN = "(unknown)"


class BreakdownCounts:
    """Mergeable counts for each field of `Breakdowns`."""

    def __init__(self, counts: Mapping[str, Mapping[str, int]] | None = None) -> None:
        self._counts = {kind: +Counter(names) for kind, names in (counts or {}).items() if names}

    @classmethod
    def of(cls, calls: Sequence[Mapping[Any, Any]]) -> "BreakdownCounts":
        return cls(
            {
                "errors": Counter(_error_class(call) for call in calls if call["error"] is not None),
                "invalid_outputs": Counter(c["invalid_reason"] or UNKNOWN for c in calls if c["invalid_output"]),
                "models": Counter(call["model"] for call in calls if call["model_answered"]),
                "unreadable": Counter(call["unreadable"] for call in calls if call["unreadable"]),
            }
        )

    def add(self, other: "BreakdownCounts") -> None:
        for kind, names in other._counts.items():
            self._counts.setdefault(kind, Counter()).update(names)

    def subtract(self, other: "BreakdownCounts") -> None:
        for kind, own in self._counts.items():
            erased = Counter[str]()
            for name, count in other._counts.get(kind, {}).items():
                erased[name if name in own else OTHER] += count
            self._counts[kind] = own - erased

    def packed(self) -> dict[str, dict[str, int]]:
        """Returns the counts to store, which keep the names that arrived first.

        No name is admitted after `OTHER`, even if an erasure has made room. So a name's calls are either all under that
        name or all under `OTHER`, and `subtract` knows where to find them.
        """
        return {
            kind: _limited(names, list(islice(takewhile(OTHER.__ne__, names), MAX_NAMES)))
            for kind, names in self._counts.items()
            if names
        }

    def summary(self) -> Breakdowns:
        """Returns each breakdown's most common names, in that order."""
        found: dict[str, dict[str, int]] = {kind: {} for kind in Breakdowns.model_fields}
        for kind, names in self._counts.items():
            ranked = sorted(names.keys() - {OTHER}, key=lambda name: (-names[name], name))
            found[kind] = _limited(names, ranked[:MAX_NAMES])
        return Breakdowns(**found)


def _error_class(call: Mapping[Any, Any]) -> str:
    # Only a call that 0.1.0 stored has a null `model_answered`. Its error was counted without a class.
    return UNKNOWN if call["model_answered"] is None else call["error"] or UNKNOWN


def _limited(names: Counter[str], kept: Sequence[str]) -> dict[str, int]:
    counts = {name: names[name] for name in kept}
    rest = names.total() - sum(counts.values())
    return counts | {OTHER: rest} if rest else counts
