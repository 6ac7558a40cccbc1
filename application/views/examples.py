"""Builds the examples that explain a release: live calls with their answers, and a shadow run's pairs of answers."""

from collections.abc import Mapping, Sequence

from pydantic import BaseModel, ConfigDict
from sqlmodel import Session

from domain.prompts.content import JsonObject
from domain.rollout.policy import Policy
from domain.rollout.shadow import Preference, ShadowAnswer
from store.analysis import samples
from store.analysis.samples import Sample
from store.evals import shadow_answers
from store.registry.catalog import FoundRelease
from store.traffic import captures


class CallExample(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    call: str
    version: str
    metric: str
    value: float | None
    variables: JsonObject | None
    """Null if the call's inputs are not stored."""
    turns: tuple[JsonObject, ...]
    output: str | None
    output_truncated: bool
    tool_calls: tuple[JsonObject, ...]
    reason: str | None
    """The grader's reason, the user's comment, the error's class, or why the output is invalid or has no grade."""
    commented: bool
    """Whether `reason` is a grader's or a user's text."""

    @property
    def has_text(self) -> bool:
        return self.variables is not None or self.commented


class ShadowExample(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    call: str
    variables: JsonObject
    turns: tuple[JsonObject, ...]
    candidate: ShadowAnswer | None
    stable: ShadowAnswer | None
    """Null if the version did not answer."""
    worse_on: list[str]
    """The faults that the candidate had and stable did not."""
    preferred: Preference | None


def of_calls(session: Session, policy: Policy, by_metric: Mapping[str, Sequence[str]]) -> list[CallExample]:
    return [
        _example(policy, metric, sample)
        for metric, ids in by_metric.items()
        for sample in samples.load(session, policy, metric, ids)
    ]


def of_shadow_run(session: Session, found: FoundRelease, limit: int) -> list[ShadowExample]:
    if not found.release.has_a_shadow_run or not (replays := shadow_answers.load(session, found.release.id, limit)):
        return []
    stored = captures.newest(session, found.prompt, "prod", limit, calls=[replay.call for replay in replays])
    inputs = {capture.call: capture for capture in stored}
    return [
        ShadowExample(
            call=replay.call,
            variables=inputs[replay.call].variables,
            turns=inputs[replay.call].turns,
            candidate=replay.candidate_answer,
            stable=replay.stable_answer,
            worse_on=replay.worse_on,
            preferred=replay.preferred,
        )
        for replay in replays
        if replay.call in inputs
    ]


def _example(policy: Policy, metric: str, sample: Sample) -> CallExample:
    call, capture = sample.call, sample.capture
    return CallExample(
        call=call.id,
        version=call.version,
        metric=metric,
        value=sample.value,
        variables=capture.variables if capture else None,
        turns=capture.turns if capture else (),
        output=capture.output if capture else None,
        output_truncated=bool(capture and capture.output_truncated),
        tool_calls=capture.tool_calls if capture else (),
        reason=_reason(policy, metric, sample),
        commented=bool(sample.comment),
    )


def _reason(policy: Policy, metric: str, sample: Sample) -> str | None:
    call, graded = sample.call, policy.graded_metrics.get(metric)
    if sample.undecided:
        return f"{metric} could not decide: {sample.undecided}"
    if graded and sample.value == 0:
        # A free check's comment starts with the check, which alone would not read as a reason.
        said = sample.comment or str(graded.check)
        return f"did not hold: {said}" if said.startswith(str(graded.check)) else said
    if sample.comment:
        return sample.comment
    if call.error is not None:
        return call.error
    if call.invalid_output:
        return f"invalid output: {call.invalid_reason or 'no reason was reported'}"
    return "the model refused" if call.refusal else None
