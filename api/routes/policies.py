from fastapi import APIRouter

from api.context import AsAdmin, AsViewer
from domain.base import Text
from domain.commands import SetPolicy
from domain.names import PromptName
from domain.policy import Policy
from store import catalog

router = APIRouter(prefix="/v1", tags=["policies"])


@router.put("/policies/{prompt:path}")
async def set_policy(context: AsAdmin, prompt: PromptName, policy: Policy, reason: Text = "") -> Policy:
    """A release that is open keeps the policy that it started with."""
    return (await context.execute(prompt, SetPolicy(**context.stamp(), policy=policy, reason=reason))).state.policy


@router.get("/policies/{prompt:path}")
async def get_policy(context: AsViewer, prompt: PromptName) -> Policy:
    context.caller.require_prompt(prompt)
    return (await context.database.read(catalog.prompt, prompt)).policy
