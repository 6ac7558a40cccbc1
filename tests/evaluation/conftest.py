import pytest

from adapters.models import Models
from domain.evals.gate import GatePolicy
from domain.evals.suite import Suite
from evaluation.engine import Baseline, EvalPlan, evaluate
from tests.support.story import content


@pytest.fixture
async def run(model, monkeypatch):
    """Runs the engine against `model`. A case needs no id."""
    monkeypatch.setattr("adapters.models.FIRST_WAIT", 0.001)
    models = Models()

    def evaluated(*cases, version=None, against=None, must_pass=(), policy=None, **options):
        suite = Suite(cases=[{"id": f"case-{number}"} | case for number, case in enumerate(cases)])
        baseline = against and Baseline("1.0.0", against)
        plan = EvalPlan(version or content(), suite, GatePolicy(**policy or {}), must_pass, baseline)
        return evaluate(models, plan, **options)

    yield evaluated
    await models.close()
