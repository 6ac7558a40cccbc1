"""Reads the eval gate's report for a release or a variant, case by case."""

import re

from pydantic import BaseModel

from application.context import Context
from application.experiments import find_experiment
from domain.common.errors import NotFound
from domain.evals.case_results import CaseResult, Change, Outcome
from domain.evals.gate import GateVerdict
from domain.lifecycle.state import ReviewedVersion
from store.evals import gate_results


class GateReport(BaseModel):
    release: str
    """The id of the release or the variant."""
    prompt: str
    version: str
    suite: str
    previous_suite: str | None
    """The suite that the stable version passed."""
    total: int
    done: int
    """How many cases have a result so far."""
    gate: GateVerdict | None
    """Null until the gate concludes."""
    cases: list[CaseResult]


async def get_report(
    context: Context,
    release: str,
    outcome: list[Outcome] | None = None,
    change: list[Change] | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> GateReport:
    prompt, found = await _reviewed_version(context, release)
    return GateReport(
        release=found.id,
        prompt=prompt,
        version=found.version,
        suite=found.terms.suite.hash,
        previous_suite=found.terms.previous_suite,
        total=found.terms.suite.cases,
        done=await context.database.read(gate_results.count, found.id),
        gate=found.gate,
        cases=await context.database.read(gate_results.load, found.id, outcome or (), change or (), limit, offset),
    )


async def _reviewed_version(context: Context, release_or_variant: str) -> tuple[str, ReviewedVersion]:
    if not re.fullmatch(r"exp_[0-9a-f]+\.\d+", release_or_variant):
        return await context.release(release_or_variant)
    prompt, experiment = await find_experiment(context, release_or_variant.partition(".")[0])
    if (
        variant := next((variant for variant in experiment.variants if variant.id == release_or_variant), None)
    ) is None:
        raise NotFound(f"There is no variant {release_or_variant}.")
    return prompt, variant
