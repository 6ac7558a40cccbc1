"""Routes that set, read and plan rollout policies."""

from typing import Annotated

from fastapi import APIRouter, Query

from api.dependencies import REPORT, AsAdmin, AsViewer
from application import policies
from application.policies import PlanRequest
from domain.analysis.policy_plan import Plan
from domain.common.names import PromptName
from domain.common.value import Text
from domain.rollout.policy import Policy

router = APIRouter(prefix="/v1", tags=["policies"])
Reason = Annotated[Text, Query(max_length=10_000)]


@router.put("/policies/{prompt:path}")
async def set_policy(context: AsAdmin, prompt: PromptName, policy: Policy, reason: Reason = "") -> Policy:
    """Sets a prompt's policy. An open release keeps the policy that it started with."""
    return await policies.set_policy(context, prompt, policy, reason)


@router.get("/policies/{prompt:path}")
async def get_policy(context: AsViewer, prompt: PromptName) -> Policy:
    return await policies.get_policy(context, prompt)


@router.post("/plans", dependencies=REPORT)
async def plan_policy(context: AsViewer, body: PlanRequest) -> Plan:
    """Estimates how long each step would take, and how large a regression it would catch. Nothing is changed."""
    return await policies.plan_policy(context, body)
