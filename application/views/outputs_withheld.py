"""Builds the warning that recently seen apps send no outputs, although the policy captures them."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict
from sqlmodel import Session

from domain.lifecycle.state import PromptState
from domain.rollout.policy import Policy
from promptramp._core.capabilities import Capabilities
from store.access import clients

Cause = Literal["redact", "off", "old_sdk"]

_CAUSES: dict[Cause, str] = {
    "redact": "they have a redact hook. Make the hook scrub `output`, then pass capture_outputs=True",
    "off": "they pass capture_outputs=False",
    "old_sdk": "their SDK is too old. Upgrade promptramp there",
}


class WithholdingClient(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    actor: str
    cause: Cause
    last_seen: datetime
    """Up to five minutes behind."""
    summary: str


class OutputsWithheld(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    clients: list[WithholdingClient]
    """Those seen in prod in the last day."""
    waiting_metrics: list[str]
    """The graded metrics, if no SDK that was seen sends outputs."""
    summary: str


def outputs_withheld(session: Session, state: PromptState, frozen: Policy) -> OutputsWithheld | None:
    """`frozen` is the policy of an open release or experiment. Capture itself follows the prompt's current policy."""
    if not (state.policy.capture.rate and state.policy.capture.outputs):
        return None
    rows = clients.recent(session, "prod", state.name)
    stances = [Capabilities.parse(",".join(row.features.split())).outputs for row in rows]
    found: dict[tuple[str, Cause], WithholdingClient] = {}
    for row, stance in zip(rows, stances, strict=True):
        if stance != "sent" and stance != "unstated":
            cause: Cause = stance or "old_sdk"
            summary = f"Apps in prod with {row.actor}'s token send no outputs: {_CAUSES[cause]}."
            client = WithholdingClient(actor=row.actor, cause=cause, last_seen=row.last_seen, summary=summary)
            found.setdefault((row.actor, cause), client)
    if not found:
        return None
    graded, is_starved = sorted(frozen.graded_metrics), "sent" not in stances
    if not graded:
        summary = "Some apps withhold outputs."
    elif is_starved:
        summary = f"Outputs are withheld, so a guard on {', '.join(graded)} will wait until an app sends them."
    else:
        summary = f"Some apps withhold outputs, so a guard on {', '.join(graded)} will wait longer for its samples."
    return OutputsWithheld(clients=[*found.values()], waiting_metrics=graded if is_starved else [], summary=summary)
