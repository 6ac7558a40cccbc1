"""Reads an experiment's results: from the log once they are there, and from its calls until then."""

from collections.abc import Sequence
from datetime import datetime

from sqlmodel import Session

from domain.analysis.experiment import analyze_experiment, every_metric
from domain.lifecycle.state import Experiment
from domain.rollout.experiment_design import Results
from store.analysis import observations


def results_of(session: Session, experiment: Experiment, now: datetime, metrics: Sequence[str] = ()) -> Results | None:
    """Returns the experiment's logged or current results, or None if the experiment never went live."""
    if experiment.results is not None or experiment.live_at is None:
        return experiment.results
    return analyze_experiment(
        experiment, observations.for_experiment(session, experiment, metrics or every_metric(experiment)), now
    )
