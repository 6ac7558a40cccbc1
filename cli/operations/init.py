"""Writes the starter prompt, suite and policy for `promptramp init`."""

import json
import os
import re
import shlex
from pathlib import Path

from cli.core.new_files import write_new
from domain.common.names import check_prompt_name
from promptramp import PromptrampError
from promptramp._core.model_traits import is_openai_reasoning_model, other_vendor, thinks_by_default
from promptramp._core.requests import THINKING_MAX_TOKENS

_PROMPT = """\
name: {name}
# There is no `version`, so publishing takes the next number that the change requires.
description: Sends a support ticket to the right queue.
changelog: First version.  # say what changed each time
model: {model}
parameters: {{{limit}}}
variables:
  - {{name: ticket, type: string}}
messages:
  - role: system
    content: |
      Name the queue for this support ticket: billing, technical or other.
      Answer with that one word.
  - role: user
    content: "{{{{ ticket }}}}"
evaluation:
  suite: prompt.suite.yaml
"""

_SUITE = """\
# A release runs these cases, and is blocked if too few pass.
cases:
  - id: double-charge
    vars: {ticket: I was charged twice this month.}
    checks: [{contains: billing, ignore_case: true}]
  - id: crash
    vars: {ticket: The app crashes when I open it.}
    checks: [{contains: technical, ignore_case: true}]
  - id: thanks
    vars: {ticket: I just want to say thank you.}
    checks: [{contains: other, ignore_case: true}]
"""

_POLICY = """\
# The rules that a release must meet. An admin applies them, with `promptramp policy set`.
gate:
  min_pass_rate: 1
review:
  approvals: 1  # 0 if you work alone
canary:
  steps: [5, 25, 50, 100]  # percent of keys; [] for no canary
  step_duration: 10m
"""


def write_starter(folder: Path, name: str, model: str) -> list[Path]:
    """Write all three starter files, or none."""
    if not re.fullmatch(r"[!-~]{1,200}", model):
        raise PromptrampError(f"{json.dumps(model)} is not a model's name.")
    prompt = _PROMPT.format(name=check_prompt_name(name), model=_scalar(model), limit=_limit(model))
    if provider := other_vendor(model):
        prompt = prompt.replace("\nparameters:", f"\nprovider: {provider}\nparameters:", 1)
    texts = {folder / "prompt.yaml": prompt, folder / "prompt.suite.yaml": _SUITE, folder / "policy.yaml": _POLICY}
    if existing := [str(path) for path in texts if os.path.lexists(path)]:
        raise PromptrampError(
            f"Already here: {', '.join(existing)}. Nothing was written. Try `promptramp init NEW_DIR`."
        )
    return write_new(folder, texts)


def _limit(model: str) -> str:
    """Reasoning counts against the limit, so a model that reasons gets room for it."""
    name = "max_completion_tokens" if is_openai_reasoning_model(model) else "max_tokens"
    return f"{name}: {THINKING_MAX_TOKENS if thinks_by_default(model) else 256}"


def _scalar(text: str) -> str:
    return text if re.fullmatch(r"\w[\w./-]*", text) else json.dumps(text)


def next_steps(written: list[Path], name: str, model: str) -> str:
    prompt, _, policy = (shlex.quote(str(path)) for path in written)
    key = "ANTHROPIC_API_KEY" if model.startswith("claude-") else "OPENAI_API_KEY"
    key = {"bedrock": "AWS credentials", "vertex": "Google Cloud credentials"}.get(other_vendor(model) or "", key)
    return f"""\
Wrote {", ".join(map(str, written))}.

Try it, with no service:
  promptramp render {prompt} --var ticket="I was charged twice"
  promptramp eval {prompt}    # needs {key}

Release it, with `promptramp dev` running in another terminal that has the key:
  promptramp policy set {name} {policy} --as admin
  promptramp release {prompt} --wait
  promptramp approve {name} --as reviewer --wait"""
