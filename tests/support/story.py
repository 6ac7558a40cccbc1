"""Given, when, then, on the pure `decide` and `evolve`."""

from datetime import UTC, datetime, timedelta
from itertools import count

from domain.common.names import WORKFLOW
from domain.evals.gate import GateVerdict
from domain.lifecycle import commands
from domain.lifecycle.decide import decide
from domain.lifecycle.events import Entry
from domain.lifecycle.evolve import evolve
from domain.lifecycle.state import PromptState, SuiteRef
from domain.prompts.content import About, Content
from domain.rollout.policy import Policy

NAME = "support/router"
START = datetime(2026, 3, 14, 9, tzinfo=UTC)
SUITE = SuiteRef(hash="a" * 64, cases=1)
PASSED = GateVerdict(verdict="pass", total=1, passed=1, summary="1 of 1 case passed")


def content(text="Name the queue.", **fields):
    return Content.model_validate(
        {"messages": [{"role": "system", "content": text}], "model": "claude-haiku-4-5"} | fields
    )


class Story:
    """One prompt's life. Each verb gives the story back, and `events` has what the last command caused."""

    def __init__(self, name=NAME, **policy):
        self.state, self.now, self.events, self.log = PromptState(name=name), START, [], []
        self.id, self._ids = None, count(1)
        if policy:
            self.policy(**policy)

    def do(self, kind, by="author", **fields):
        if issubclass(kind, commands.ReleaseCommand):
            fields.setdefault("release", self.id)
        self.events = decide(self.state, kind(by=by, at=self.now, **fields))
        for event in self.events:
            self.log.append(Entry(event, by, self.now))
            self.state = evolve(self.state, self.log[-1])
        return self

    def after(self, **time):
        self.now += timedelta(**time)
        return self

    def policy(self, **policy):
        return self.do(commands.SetPolicy, "admin", policy=Policy.model_validate(policy))

    def publish(self, version, by="author", suite=SUITE, body=None, on_behalf_of=None, **about):
        body, about = body or content(f"Wording of {version}."), About(**{"changelog": "Reworded."} | about)
        return self.do(
            commands.Publish, by, version=version, content=body, about=about, suite=suite, on_behalf_of=on_behalf_of
        )

    def start(self, version, by="author", **fields):
        if version not in self.state.versions:
            self.publish(version)
        release = f"rel_{next(self._ids)}" + ("" if self.state.name == NAME else f"_{self.state.name}")
        self.do(commands.StartRelease, by, release=release, version=version, **fields)
        self.id = release
        return self

    def advance(self):
        return self.do(commands.Advance, WORKFLOW, leaving=self.release.state)

    def approve(self, by="reviewer"):
        return self.do(commands.Approve, by)

    def in_review(self, version, **fields):
        return self.start(version, **fields).advance().do(commands.ConcludeGate, WORKFLOW, gate=PASSED).advance()

    def in_staging(self, version):
        self.in_review(version)
        for index in range(self.release.terms.approvals):
            self.approve(f"reviewer-{index}")
        return self.advance()

    def in_canary(self, version):
        return self.in_staging(version).advance()

    def in_prod(self, *versions):
        for version in versions:
            self.in_staging(version).do(commands.Promote, "admin", full=True, reason="to set the scene")
        return self

    @property
    def release(self):
        return self.state.release(self.id)

    @property
    def types(self):
        return [event.type for event in self.events]

    def serves(self, env="prod", major=None):
        return self.state.pin(env).stable(major)
