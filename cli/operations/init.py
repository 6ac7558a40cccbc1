"""Writes the starter prompt, suite and policy for `promptramp init`."""

import json
import os
import re
import shlex
from importlib.util import find_spec
from pathlib import Path

from adapters.prices import cost_of
from cli.core.new_files import write_new
from domain.common.names import check_prompt_name
from promptramp import PromptrampError
from promptramp._core.model_traits import is_openai_reasoning_model, other_vendor, thinks_by_default
from promptramp._core.requests import THINKING_MAX_TOKENS

_CAPTURE_RATE = 0.5
"""The share of keys in the first step's panels, so that a graded guard needs no more traffic there than `error`."""
_MAX_CALLS_A_DAY, _MAX_SPEND_A_DAY = 2000, 2
_TOKENS_OF_A_GRADE = 400, 60
"""An estimate of the grader's input and output for a short ticket."""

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
capture: {{rate: {rate}, outputs: true}}  # the share of calls whose inputs and replies the service stores
metrics:  # checks on those replies. Rewrite both when you put in a prompt of your own
  one_word:
    check: {{regex: '(?i)^(billing|technical|other)\\W*$'}}
  right_queue:
    check:
      judge: The reply names the queue that fits the support ticket best, of billing, technical and other.
grading: {{model: {grader}, max_calls_a_day: {calls}, max_spend_a_day: {dollars}}}  # for `judge`; in US dollars
staging:
  shadow: {{inputs: 0}}  # without this, a release waits in staging until prod has captured 20 inputs to replay
canary:  # about 100 users fill a step. With more traffic, start at 5 and lower capture.rate
  steps: [25, 50, 100]  # percent of keys; [] for no canary
  step_duration: 10m
  min_keys: 20
  guards:
    - {{metric: error}}
    - {{metric: invalid_output, needs_data: false}}
    - {{metric: refusal, needs_data: false}}
    - {{metric: one_word}}
    - {{metric: right_queue, needs_data: false}}  # it can roll back, and a grader that is down holds up no step
"""


def write_starter(folder: Path, name: str, model: str) -> list[Path]:
    """Write all three starter files, or none."""
    if not re.fullmatch(r"[!-~]{1,200}", model):
        raise PromptrampError(f"{json.dumps(model)} is not a model's name.")
    prompt = _PROMPT.format(name=check_prompt_name(name), model=_scalar(model), limit=_limit(model))
    if provider := other_vendor(model):
        prompt = prompt.replace("\nparameters:", f"\nprovider: {provider}\nparameters:", 1)
    policy = _POLICY.format(
        rate=_CAPTURE_RATE, grader=_scalar(_grader_for(model)), calls=_MAX_CALLS_A_DAY, dollars=_MAX_SPEND_A_DAY
    )
    texts = {folder / "prompt.yaml": prompt, folder / "prompt.suite.yaml": _SUITE, folder / "policy.yaml": policy}
    if existing := [str(path) for path in texts if os.path.lexists(path)]:
        raise PromptrampError(
            f"Already here: {', '.join(existing)}. Nothing was written. Try `promptramp init NEW_DIR`."
        )
    return write_new(folder, texts)


def _limit(model: str) -> str:
    """Reasoning counts against the limit, so a model that reasons gets room for it."""
    name = "max_completion_tokens" if is_openai_reasoning_model(model) else "max_tokens"
    return f"{name}: {THINKING_MAX_TOKENS if thinks_by_default(model) else 256}"


def _grader_for(model: str) -> str:
    """Return a model that the prompt's own credentials reach."""
    return "claude-haiku-4-5" if model.startswith("claude-") and not other_vendor(model) else model


def _grading_cost(grader: str) -> str:
    caps = f"It stops at {_MAX_CALLS_A_DAY:,} calls or ${_MAX_SPEND_A_DAY} a day."
    if find_spec("genai_prices") is None:
        return f"{caps} The cap in dollars needs a model with a listed price."
    if (cost := cost_of(grader, *_TOKENS_OF_A_GRADE)) is None:
        return (
            f"It stops at {_MAX_CALLS_A_DAY:,} calls a day. The model has no listed price, so no cap in dollars holds."
        )
    reasoning = ", plus its reasoning" if thinks_by_default(grader) else ""
    return f"That costs about ${1000 * cost:.2f} for 1,000 short replies{reasoning}. {caps}"


def _scalar(text: str) -> str:
    return text if re.fullmatch(r"\w[\w./-]*", text) else json.dumps(text)


def next_steps(written: list[Path], name: str, model: str) -> str:
    prompt, _, policy = (shlex.quote(str(path)) for path in written)
    key = "ANTHROPIC_API_KEY" if model.startswith("claude-") else "OPENAI_API_KEY"
    key = {"bedrock": "AWS credentials", "vertex": "Google Cloud credentials"}.get(other_vendor(model) or "", key)
    grader = _grader_for(model)
    return f"""\
Wrote {", ".join(map(str, written))}.

Once you set the policy, it catches worse answers with no ratings from users:
  The service stores the inputs and replies of {_CAPTURE_RATE:.0%} of calls. `capture.rate` sets the share.
  During a canary, {grader} is sent some of them to grade.
  {_grading_cost(grader)}

Try it, with no service:
  promptramp render {prompt} --var ticket="I was charged twice"
  promptramp eval {prompt}    # needs {key}

Release it, with `promptramp dev` running in another terminal that has the key:
  promptramp policy set {name} {policy} --as admin
  promptramp release {prompt} --wait
  promptramp approve {name} --as reviewer --wait"""
