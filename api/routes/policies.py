from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Query

from api.dependencies import AsAdmin, AsViewer
from domain.analysis.policy_plan import Plan, plan
from domain.common.names import PromptName
from domain.common.value import Text, Value
from domain.lifecycle.commands import SetPolicy
from domain.rollout.policy import Policy
from domain.traffic.profile import TrafficProfile
from store.analysis import traffic_profile
from store.registry import catalog

router = APIRouter(prefix="/v1", tags=["policies"])

Reason = Annotated[Text, Query(max_length=10_000)]


class PlanRequest(Value):
    prompt: PromptName
    policy: Policy | None = None
    """The prompt's own when left out."""
    usage: TrafficProfile = TrafficProfile()
    """What is left out comes from the last seven days' calls in prod."""


@router.put("/policies/{prompt:path}")
async def set_policy(context: AsAdmin, prompt: PromptName, policy: Policy, reason: Reason = "") -> Policy:
    """A release that is open keeps the policy that it started with."""
    return (await context.execute(prompt, SetPolicy(**context.stamp(), policy=policy, reason=reason))).state.policy


@router.get("/policies/{prompt:path}")
async def get_policy(context: AsViewer, prompt: PromptName) -> Policy:
    context.caller.require_prompt(prompt)
    return (await context.database.read(catalog.prompt, prompt)).policy


@router.post("/plans")
async def plan_policy(context: AsViewer, body: PlanRequest) -> Plan:
    """How long each step would take, and how large a regression it would catch. It changes nothing."""
    context.caller.require_env("prod")
    own = await get_policy(context, body.prompt)
    policy = body.policy or own
    recorded = await context.database.read(traffic_profile.recorded, body.prompt, policy, datetime.now(UTC))
    return plan(policy, recorded.overridden_by(body.usage))
