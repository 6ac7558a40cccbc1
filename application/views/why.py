"""Builds the explanation of a release: the metric that got worse, the users who got the version, and its answers."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime

from pydantic import BaseModel, ConfigDict
from sqlmodel import Session

from application.views import examples
from application.views.examples import CallExample, ShadowExample
from domain.analysis.grading_failures import is_held_by_failures
from domain.common.value import plural
from domain.lifecycle.state import Release, ReleaseState
from domain.rollout.canary_verdicts import CanaryAnalysis, GuardVerdict
from domain.rollout.failures import failing_conditions, is_breach, worse_guards
from domain.rollout.policy import CapturePolicy
from store.analysis import history, samples
from store.db import clock
from store.registry import catalog
from store.registry.catalog import FoundRelease
from store.traffic import exposure
from store.traffic.exposure import Exposure

STABLE_EXAMPLES = 3


class Explanation(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    release: str
    prompt: str
    version: str
    stable: str | None
    state: ReleaseState
    reason: str
    metric: str | None
    """The metric that breached, or whose check fails more on the version. Otherwise the worst guarded one, if any."""
    breached: bool
    comparison: str | None
    """How much worse that metric is, in words."""
    guard: GuardVerdict | None
    """The same in figures. Null for a shadow run, whose figures are in the release's `shadow`."""
    keys_exposed: int
    """The distinct keys with a call on the version in prod under this release, whenever it was reported."""
    keys_exact: bool
    """False once retention has removed some of the calls. `keys_exposed` is then a lower bound."""
    calls: int
    calls_without_key: int | None
    """Null once retention has removed some of the calls."""
    errors: dict[str, int]
    invalid_outputs: dict[str, int]
    counted_at: datetime
    examples: list[CallExample]
    """The version's worst calls that have captured text or a comment."""
    uncaptured_calls: list[str]
    """The ids of its worst calls that have neither."""
    stable_examples: list[CallExample]
    shadow_examples: list[ShadowExample]
    notes: list[str]
    """What is missing from this explanation, and how to get more."""


@dataclass(frozen=True)
class Scan:
    """What reading all of a release's calls found. It holds no user's text, so it may be kept in memory."""

    at: datetime
    exposure: Exposure = field(default_factory=Exposure)
    worst: dict[str, list[str]] = field(default_factory=dict)
    """Call ids, by the metric that they failed."""
    typical: dict[str, list[str]] = field(default_factory=dict)


def scan(session: Session, found: FoundRelease, limit: int) -> Scan:
    prompt, release = found
    now = clock.now(session)
    if (calls := exposure.calls_of(session, prompt, release)) is None:
        return Scan(now)
    analysis = history.newest(session, release)
    conditions, held = failing_conditions(release.terms.policy, analysis), _held_by_failures(analysis)
    worst = {held.guard.metric: samples.undecided(session, calls, held.guard.metric, limit)} if held else {}
    for condition in conditions:
        if len(taken := {call for ids in worst.values() for call in ids}) < limit:
            new = [call for call in samples.worst(session, calls, condition, limit) if call not in taken]
            worst.setdefault(condition.metric, []).extend(new[: limit - len(taken)])
    stable, metric = release.terms.replaces, held.guard.metric if held else conditions[0].metric
    typical = samples.typical(session, calls, stable, metric, STABLE_EXAMPLES) if stable else []
    return Scan(now, exposure.count(session, calls), worst, {metric: typical})


def explanation_of(session: Session, found: FoundRelease, scanned: Scan, limit: int, with_text: bool) -> Explanation:
    """Adds the verdicts and the text to a scan. Text is read afresh, so that an erased key's is never shown."""
    prompt, release = found
    policy, counted, analysis = release.terms.policy, scanned.exposure, history.newest(session, release)
    held = _held_by_failures(analysis)
    guard = held or next(iter(worse_guards(policy, analysis)), None)
    comparisons = release.shadow.comparisons if release.shadow and not guard else ()
    in_shadow = next((each for each in comparisons if each.breach and not each.report_only), None)
    worst = examples.of_calls(session, policy, scanned.worst) if with_text else []
    shadow = examples.of_shadow_run(session, found, limit) if with_text else []
    # The logged analysis outlasts the calls.
    logged_keys = max((each.keys_reached for each in (analysis, release.look) if each), default=0)
    totals = counted.daily or counted
    shown = [example for example in worst if example.has_text]
    notes = [*_where_it_stopped(release), *_on_retention(counted), *_on_failures(found, held)]
    if with_text:
        capture = catalog.prompt(session, prompt).policy.capture
        notes += _on_text(found, capture, worst, has_samples=bool(counted.calls or release.shadow), shadow=shadow)
    else:
        notes.append("Captured text is from prod, and this token is limited to another environment.")
    return Explanation(
        release=release.id,
        prompt=prompt,
        version=release.version,
        stable=release.terms.replaces,
        state=release.state,
        reason=release.reason,
        metric=guard.guard.metric if guard else in_shadow.metric if in_shadow else None,
        breached=is_breach(guard) if guard else in_shadow is not None,
        comparison=guard.summary if guard else in_shadow.summary if in_shadow else None,
        guard=guard,
        keys_exposed=max(counted.keys, logged_keys) if counted.daily else counted.keys,
        keys_exact=counted.daily is None,
        calls=totals.calls,
        calls_without_key=None if counted.daily else counted.calls_without_key,
        errors=totals.errors,
        invalid_outputs=totals.invalid_outputs,
        counted_at=scanned.at,
        examples=shown,
        uncaptured_calls=[example.call for example in worst if not example.has_text],
        stable_examples=examples.of_calls(session, policy, scanned.typical) if with_text else [],
        shadow_examples=shadow,
        notes=notes,
    )


def _held_by_failures(analysis: CanaryAnalysis | None) -> GuardVerdict | None:
    """Returns the guard whose check fails more often on the candidate, unless a breach explains the release."""
    guards = analysis.guards if analysis else ()
    return None if any(map(is_breach, guards)) else next(filter(is_held_by_failures, guards), None)


def _where_it_stopped(release: Release) -> Iterator[str]:
    if release.gate and release.gate.verdict != "pass":
        yield f"The gate stopped it before any user got it. `promptramp report {release.id}` shows each case."
    elif release.state == "blocked" and release.step is None and release.shadow and release.shadow.verdict != "pass":
        yield f"The shadow run stopped it before any user got it. `promptramp status {release.id}` has its figures."


def _on_failures(found: FoundRelease, held: GuardVerdict | None) -> Iterator[str]:
    if held:
        metric, version = held.guard.metric, found.release.version
        yield (
            f"Replies on which {metric} could not decide have no grade, so its pass rate may be too high. "
            f"`promptramp grade {found.prompt} --metric {metric} --version {version}` tries the check again."
        )


def _on_retention(counted: Exposure) -> Iterator[str]:
    if counted.daily:
        yield (
            "Retention has removed some of its calls, so the number of keys is a lower bound. Calls and errors are "
            f"from its daily totals in prod, which estimate {plural(counted.daily.keys, 'key')} on those days."
        )


def _on_text(
    found: FoundRelease, now: CapturePolicy, worst: list[CallExample], has_samples: bool, shadow: list[ShadowExample]
) -> Iterator[str]:
    if not has_samples or shadow or any(example.output is not None for example in worst):
        return
    then, where = found.release.terms.policy.capture, f"in the policy of {found.prompt}"
    if not (then.rate or now.rate):
        yield f"Capture is off, so no input or answer is kept. Set `capture: {{rate: 0.05, outputs: true}}` {where}."
    elif not (then.outputs or now.outputs):
        yield f"Inputs are captured, and answers are not. Set `capture.outputs: true` {where}."
    elif not then.outputs:
        yield "Answers were not captured when this release began. They are now, so the next release will have them."
    elif any(not example.has_text for example in worst):
        yield (
            "No answer of its failing calls is stored: they were not sampled, or their text is past its retention. "
            "A higher `capture.rate` keeps more."
        )
    elif any(example.metric != "error" for example in worst):
        yield "The app sent these inputs without their answers. A client with `redact` needs `capture_outputs=True`."
