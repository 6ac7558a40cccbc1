"""The text that Temporal's UI shows for a workflow, its activities and its timers. The UI reads it as Markdown."""

from application.steps.payloads import StepResult
from domain.lifecycle.progress import Progress

_TIMERS = {"review": "Until the review expires", "staging": "Until the soak ends"}


def details(progress: Progress) -> str:
    # Names go in code spans, since an underscore in one would otherwise start italics.
    approvers = ", ".join(f"`{actor}`" for actor in progress.approved_by)
    lines = {
        "Prompt": f"`{progress.prompt}` {progress.version}",
        "Stage": at_weight(progress.state, progress) + (", paused" if progress.paused else ""),
        "Waiting for": (progress.waiting_for or "nothing").replace("_", r"\_"),
        "Approved by": approvers or "nobody",
    }
    return "\n".join(f"- **{label}:** {text}" for label, text in lines.items())


def at_weight(text: str, progress: Progress | None) -> str:
    return f"{text} at {progress.weight:g}%" if progress and progress.state in ("canary", "running") else text


def timer_summary(last: StepResult) -> str:
    return _TIMERS.get(last.state, "Idle until traffic arrives or a deadline is due")
