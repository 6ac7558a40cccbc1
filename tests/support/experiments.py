"""Experiments: on the pure rules, and through a service."""

from uuid import uuid4

from domain.common.names import WORKFLOW
from domain.lifecycle import commands
from domain.rollout.experiment_design import Design
from promptramp._core.routing import draw_of, hash_of
from tests.support.canaries import report
from tests.support.stored_story import StoredStory
from tests.support.story import NAME, PASSED, Story
from tests.support.waiting import eventually

METRICS = {"thumbs_up": {}, "stars": {"min": 1, "max": 5}}


class Trial(Story):
    """A prompt with 1.0.0 in prod."""

    def __init__(self, *service, **policy):
        self.experiment_id = None
        super().__init__(*service, **{"metrics": METRICS} | policy)
        self.in_prod("1.0.0")

    def do(self, kind, by="author", **fields):
        if issubclass(kind, commands.ExperimentCommand):
            fields.setdefault("experiment", self.experiment_id)
        return super().do(kind, by, **fields)

    def begin(self, *versions, weights=(), by="author", **design):
        for version in versions:
            if version not in self.state.versions:
                self.publish(version)
        named, design = f"exp_{next(self._ids)}", Design(**{"metric": "thumbs_up", "min_duration": "0s"} | design)
        self.do(commands.StartExperiment, by, experiment=named, versions=versions, weights=weights, design=design)
        self.experiment_id = named
        return self

    def gate(self, version, gate=PASSED):
        return self.do(commands.ConcludeVariantGate, WORKFLOW, version=version, gate=gate)

    def move_on(self):
        return self.do(commands.AdvanceExperiment, WORKFLOW, leaving=self.experiment.state)

    def gated(self, *versions, **design):
        self.begin(*versions, **design)
        for version in versions:
            self.gate(version)
        return self.move_on()

    def accept(self, version=None, by="reviewer"):
        return self.do(commands.ApproveVariant, by, version=version)

    def live(self, *versions, **design):
        self.gated(*versions, **design)
        for version in versions:
            self.accept(version)
        return self.move_on()

    def stop(self):
        return self.do(commands.StopExperiment)

    @property
    def experiment(self):
        return self.state.experiment(self.experiment_id)

    @property
    def variants(self):
        return self.state.pin("prod").variants()


class StoredTrial(Trial, StoredStory):
    """Also written to a service's log, so that an experiment can run with no worker."""


def start(service, *versions, policy=None, **design):
    """With no review unless the policy asks for one. Gives the experiment's id."""
    service.policy(**{"review": {"approvals": 0}, "metrics": METRICS} | (policy or {}))
    if service.serves() is None:
        service.pin("1.0.0")
    for version in versions:
        service.publish(version)
    body = {"variants": [f"{NAME}@{version}" for version in versions], "metric": "thumbs_up", "min_duration": "0s"}
    return service.post("/v1/experiments", body | design, "author")["id"]


def status(service):
    return service.get(f"/v1/experiments/{NAME}", by="viewer")


def until(service, state):
    def reached():
        return found if (found := status(service))["state"] == state else None

    return eventually(reached, what=lambda: f"{state}: {status(service)}")


def use(service, likes, keys=600, calls_each=1, failing=None):
    """Routed as an app would. `likes` has each version's share of thumbs up."""
    draw, calls, scores = draw_of(service.get("/v1/feed", by="app")["pins"][NAME]), [], []
    for key in list(range(keys)) * calls_each:
        chosen = draw.route(key_hash := hash_of(f"user-{key}"))
        facts = {"cost": 0.002, "error": "Timeout" if chosen.version == failing else None}
        calls.append({"id": uuid4().hex, "prompt": NAME, "key_hash": key_hash, **chosen._asdict(), **facts})
        liked = key % 10 < 10 * likes.get(chosen.version, 0.5)
        scores.append({"call": calls[-1]["id"], "name": "thumbs_up", "value": int(liked)})
    report(service, "calls", calls)
    report(service, "scores", scores)
    return calls
