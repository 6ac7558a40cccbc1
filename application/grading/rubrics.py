"""Has a release's grader apply a rubric to one sample, within the budget, and pays for the sample at most once."""

import asyncio
import re
from datetime import timedelta

from sqlmodel import Session

from adapters import telemetry
from adapters.models import ModelError, Models, ModelUnavailable, ModelUnusable, ReplyLost, Request
from adapters.prices import cost_of_reply
from application.grading import checks
from application.grading.checks import off_the_loop
from domain.common.names import Ref
from domain.lifecycle.state import Release
from domain.prompts.content import Content
from evaluation import sample_checks
from evaluation.graders import choose_live_grader, most_it_can_cost
from evaluation.sample_checks import Unfinished
from promptramp._core.rendering import Message
from promptramp._core.replies import Reply
from store.analysis import active
from store.db.database import Database
from store.grading import budget, graders, jobs
from store.grading.budget import Reservation
from store.grading.jobs import JobClaim, Result
from store.registry import catalog
from store.traffic import graded_policies
from store.traffic.graded_policies import policy_of

LONGEST_CALL_SECONDS = 120
ASKED_LEASE = timedelta(seconds=LONGEST_CALL_SECONDS + 30)
OUT_OF_BUDGET = "today's grading budget is spent. It starts again at 00:00 UTC, or raise `grading` in the policy"
TOO_EXPENSIVE = "the sample is so large that it could cost more than max_spend_a_day"

_PROVIDERS_WORDS = re.compile(r"(answered (?!401)(\d+|with an error)): .*", re.DOTALL)
_REFUSED_REQUEST = re.compile(r"answered 4\d\d")
_spend = telemetry.meter.create_counter("promptramp.grading.spend", "{USD}", "What graders of live replies cost.")


class _NoAnswer(Exception):
    def __init__(self, result: Result) -> None:
        self.result = result


def freeze_grader(session: Session, owner: str) -> Content:
    """Returns the grader of a release or an experiment. The first worker to ask chooses it."""
    if (recorded := graders.content_of(session, owner)) is None:
        prompt, subject = active.find(session, owner)
        numbers = (subject.version, subject.terms.replaces) if isinstance(subject, Release) else (subject.control,)
        version, *stable = (catalog.version(session, Ref.parse(f"{prompt}@{n}")).content for n in numbers if n)
        graders.record(session, owner, choose_live_grader(policy_of(subject), version, next(iter(stable), None)))
        return freeze_grader(session, owner)
    return recorded


class RubricJob:
    """Grades the one job of a claim. `store` then saves the result, with what the call cost."""

    def __init__(self, database: Database, models: Models, claim: JobClaim) -> None:
        self._database, self._models, self._claim, self._job = database, models, claim, claim.jobs[0]
        self._owner = self._job.owner or ""
        self._reservation: Reservation | None = None
        self._cost: float | None = None
        """None while it is unknown, and the reservation then stands."""
        self._problem: str | None = None

    async def run(self) -> Result:
        async with asyncio.timeout(checks.LEASE.total_seconds()):
            begun = await off_the_loop(lambda: checks.begin(self._job))
        try:
            verdict = await sample_checks.finish(begun, self._ask) if isinstance(begun, Unfinished) else begun
        except _NoAnswer as failure:
            return failure.result
        return checks.result_of(verdict)

    def store(self, session: Session, result: Result) -> None:
        if (held := self._reservation) and result.state == "waiting":
            result = self._after_an_unbilled_failure(session)
        # The job, the day and the grader are locked in this order, as in `_reserve`.
        jobs.finish(session, self._claim, [result])
        if held and result.state == "waiting":
            budget.refund(session, held)
        elif held and self._cost is not None:
            budget.settle(session, held, self._cost)
        if held or self._problem:
            graders.set_problem(session, self._owner, self._problem)

    def _after_an_unbilled_failure(self, session: Session) -> Result:
        """Blames the sample only if the grader answered its previous call, so that an outage fails no sample."""
        grader = graders.find(session, self._owner)
        if grader is None or grader.problem is not None:
            return checks.NOT_STARTED
        if self._job.attempts < jobs.MAX_ATTEMPTS:
            return Result("waiting")
        return Result("failed", text="the grader failed each time on this reply, while it answered on others")

    async def _ask(self, question: list[Message]) -> Reply:
        recorded = await self._database.read(graders.content_of, self._owner)
        grader = recorded or await self._database.write(freeze_grader, self._owner)
        try:
            request = await off_the_loop(lambda: Request.of(grader, question))
        except ValueError:
            raise _NoAnswer(Result("failed", text="the sample cannot be sent to the grader")) from None
        most, least = await off_the_loop(lambda: (most_it_can_cost(request), most_it_can_cost(request, 0)))
        self._reservation = await self._database.write(self._reserve, most or 0, least or 0)
        reply = await self._send(request)
        self._cost = await off_the_loop(lambda: cost_of_reply(request.model, reply))
        _spend.add(self._cost or 0)
        return reply

    def _reserve(self, session: Session, most: float, least: float) -> Reservation:
        prompt = self._claim.prompt
        policies = graded_policies.of(session, prompt)
        if self._owner not in policies.subjects or not jobs.mark_asked(session, self._claim, ASKED_LEASE):
            raise _NoAnswer(checks.NOT_STARTED)
        caps = policies.caps(policies.subjects[self._owner])
        if most > caps.max_spend_a_day > 2 * least:  # It would stay at the head of the queue for ever.
            raise _NoAnswer(Result("failed", text=TOO_EXPENSIVE))
        if (held := budget.reserve(session, prompt, self._owner, most, caps)) is None:
            self._problem = OUT_OF_BUDGET
            raise _NoAnswer(checks.NOT_STARTED)
        return held

    async def _send(self, request: Request) -> Reply:
        try:
            async with asyncio.timeout(LONGEST_CALL_SECONDS):
                return (await self._models.send(request, pay_once=True)).reply
        except TimeoutError:
            self._problem = f"the grader, {request.model}, did not answer in {LONGEST_CALL_SECONDS:g} s"
            raise _NoAnswer(Result("lost")) from None
        except ModelError as error:
            # A provider's own words may quote the sample.
            cause = f"the grader, {request.model}: " + _PROVIDERS_WORDS.sub(r"\1", str(error))
            if isinstance(error, ReplyLost):
                self._problem = cause
                raise _NoAnswer(Result("lost")) from None
            if isinstance(error, ModelUnavailable | ModelUnusable):
                self._problem, self._cost = cause, 0
                raise _NoAnswer(Result("waiting")) from None
            self._cost = 0 if _REFUSED_REQUEST.search(cause) else None
            raise _NoAnswer(Result("failed", text=cause)) from None
