"""Makes cases of selected captures, and says what the user must still do about them."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from cli.core.output import warn
from domain.common.value import fingerprint, plural
from domain.prompts.lint.sensitive import kinds_in
from domain.traffic.metrics import BUILT_IN_METRICS
from formats.suites.from_captures import case_of, shared_checks
from promptramp import PromptrampError

Case = dict[str, Any]

_SHOWN_IDS = 5
_SUGGESTED = {"latency_ms": "{max_latency_ms: 2000}", "cost": "{max_cost: 0.01}", "tokens": "{max_length: 2000}"}


def cases_from(captures: Sequence[Mapping[str, Any]], given: Sequence[Any], into: Path | None) -> list[Case]:
    """Return the captures' cases, each with the checks that it failed and the given ones. Warn of any left out."""
    made = [(each, case) for each in captures if (case := case_of(each, _checks_of(each, given)))]
    if left_out := len(captures) - len(made):
        warn(f"Left out {plural(left_out, 'input')} with further turns, since a case holds only one user turn.")
    if any("failures" in each for each in captures):  # Without --release or --score, scripts expect a case a call.
        made = _without_repeats(made)
    if not (unchecked := [each for each, case in made if "failures" in each and "checks" not in case]):
        return [case for _, case in made]
    if into is None or shared_checks(into):
        warn(_no_check_to_carry(unchecked))
        return [case for _, case in made]
    if len(unchecked) == len(made):
        raise PromptrampError(f"{into} was not changed. {_no_check_to_carry(unchecked)}")
    warn(f"Some were left out. {_no_check_to_carry(unchecked)}")
    return [case for _, case in made if "checks" in case]


def cautions(cases: Sequence[Case]) -> Iterator[str]:
    """Yield what to know before publishing the cases. Like lint, this never quotes what it found."""
    found: dict[str, list[str]] = {}
    for case in cases:
        for kind in kinds_in({key: value for key, value in case.items() if key != "id"}):
            found.setdefault(kind, []).append(case["id"])
    for kind, ids in found.items():
        more = f" and {len(ids) - _SHOWN_IDS:,} more" if len(ids) > _SHOWN_IDS else ""
        yield f"warning: {', '.join(ids[:_SHOWN_IDS])}{more}: this looks like {kind}. Remove it before you publish."
    if cases:
        yield "These cases hold users' text, so read them. A published suite is stored for good, and is beyond `erase`."


def _without_repeats(made: Sequence[tuple[Mapping[str, Any], Case]]) -> list[tuple[Mapping[str, Any], Case]]:
    """Keep the first of the cases that differ only in their ids, since the gate would pay for each."""
    distinct: dict[str, tuple[Mapping[str, Any], Case]] = {}
    for capture, case in made:
        distinct.setdefault(fingerprint(case | {"id": None}), (capture, case))
    if repeats := len(made) - len(distinct):
        warn(f"Left out {plural(repeats, 'repeat')} of the same input and checks.")
    return list(distinct.values())


def _checks_of(capture: Mapping[str, Any], given: Sequence[Any]) -> list[Any]:
    checks = [*(failure["check"] for failure in capture.get("failures", ()) if failure["check"]), *given]
    return [check for place, check in enumerate(checks) if check not in checks[:place]]


def _no_check_to_carry(captures: Sequence[Mapping[str, Any]]) -> str:
    metrics = list(dict.fromkeys(failure["metric"] for each in captures for failure in each["failures"]))
    example = _SUGGESTED.get(metrics[0], "{judge: The reply answers the question.}")
    cause = "" if metrics[0] in BUILT_IN_METRICS else ", since a rating does not say what was wrong"
    return (
        f"There is no check to carry for {plural(len(captures), 'sample')} selected by {', '.join(metrics)}{cause}. "
        f"Say what a good reply does, as in --check '{example}'."
    )
