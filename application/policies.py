"""Sets and reads a prompt's rollout policy, and estimates how a policy would perform."""

import asyncio
from datetime import UTC, datetime

from application.context import Context
from domain.analysis.policy_plan import Plan, plan
from domain.common.names import PromptName, Ref
from domain.common.value import Value
from domain.lifecycle.commands import SetPolicy
from domain.rollout.policy import Policy
from domain.traffic.profile import TrafficProfile
from evaluation.graders import likely_live_grader
from store.analysis import traffic_profile
from store.registry import catalog
from store.traffic.graded_policies import has_a_rubric


class PlanRequest(Value):
    prompt: PromptName
    policy: Policy | None = None
    """Defaults to the prompt's own policy."""
    usage: TrafficProfile = TrafficProfile()
    """Fields that are left out come from the last seven days' calls in prod."""


async def set_policy(context: Context, prompt: str, policy: Policy, reason: str = "") -> Policy:
    return (await context.execute(prompt, SetPolicy(**context.stamp(), policy=policy, reason=reason))).state.policy


async def get_policy(context: Context, prompt: str) -> Policy:
    context.caller.require_prompt(prompt)
    return (await context.database.read(catalog.prompt, prompt)).policy


async def plan_policy(context: Context, body: PlanRequest) -> Plan:
    context.caller.require_env("prod")
    own = await get_policy(context, body.prompt)
    policy = body.policy or own
    recorded = await context.database.read(traffic_profile.recent_profile, body.prompt, policy, datetime.now(UTC))
    grader = None
    if has_a_rubric(policy):
        stable = await context.database.read(catalog.find_version, Ref.parse(f"{body.prompt}@prod"))
        grader = await asyncio.to_thread(likely_live_grader, policy, stable.content if stable else None)
    return plan(policy, recorded.overridden_by(body.usage), grader)
