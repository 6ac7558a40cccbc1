"""Reads a canary's past analyses, which show how its figures moved."""

from datetime import datetime

from application.context import Context
from domain.analysis.canary import weights_of
from domain.rollout.canary_verdicts import CanaryAnalysis
from store.analysis import history


class PastAnalysis(CanaryAnalysis):
    at: datetime
    weight: float


async def list_looks(context: Context, release: str) -> list[PastAnalysis]:
    found = (await context.release(release)).release
    weights, past = weights_of(found.terms.policy), await context.database.read(history.load_all, found.id)
    return [PastAnalysis(**dict(analysis), at=at, weight=weights[analysis.step]) for at, analysis in past]
