"""Template filters that format values. Every filter returns plain text, which the template then escapes."""

import json
import re
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote, urlencode

from application.views.rollout import Serving
from domain.common.durations import format_duration
from domain.common.number_format import show_value
from domain.common.value import Value, plural
from domain.rollout.experiment_design import Measure
from domain.traffic.metrics import Guard
from domain.traffic.readable_inputs import readable_inputs
from promptramp._core.templates import as_text

CONTEXT_LINES = 4

_BUTTONS = {
    "abort": "Abort",
    "retry": "Retry",
    "rollback": "Roll back",
    "experiment stop": "Stop",
    "versions": "Its page",
}
# Characters that a model reads but a reviewer cannot see. Joiners are left out, since Persian and emoji need them.
_INVISIBLE = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\xad\u200b\u202a-\u202e\u2060-\u2069\ufeff\U000e0000-\U000e007f\U000e0100-\U000e01ef]"
)


def url(path: str, **query: object) -> str:
    given = urlencode({name: value for name, value in query.items() if value not in (None, "", False)})
    return quote(path, "/@") + (f"?{given}" if given else "")


def visible(text: str) -> str:
    return _INVISIBLE.sub(lambda found: f"‹U+{ord(found[0]):04X}›", text)


def folded(text: str) -> list[str]:
    """Split unchanged text into a start, a middle to fold away, and an end. Short text is all in the start."""
    lines = text.splitlines(keepends=True)
    if len(lines) <= 4 * CONTEXT_LINES:
        return [text, "", ""]
    parts = lines[:CONTEXT_LINES], lines[CONTEXT_LINES:-CONTEXT_LINES], lines[-CONTEXT_LINES:]
    return ["".join(part) for part in parts]


def sentence(text: str) -> str:
    """Capitalise and end a sentence. A first word that may be a name, such as `thumbs_up`, keeps its case."""
    start = text[:1].upper() if re.match(r"[a-z]+[ ,:]", text) else text[:1]
    return start + text[1:] + ("" if text.endswith(("?", ".", "!")) else ".")


def moment(at: datetime) -> str:
    return at.astimezone(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def ago(at: datetime) -> str:
    seconds = (datetime.now(UTC) - at).total_seconds()
    if abs(seconds) >= 30 * 86_400:
        return at.astimezone(UTC).strftime("on %Y-%m-%d")
    for unit, size in (("day", 86_400), ("hour", 3_600), ("minute", 60)):
        if abs(seconds) >= size:
            length = plural(round(abs(seconds) / size), unit)
            return f"{length} ago" if seconds > 0 else f"in {length}"
    return "just now" if seconds > -1 else "in under a minute"


def dollars(amount: float | None) -> str:
    if amount is None:
        return "unknown"
    size = f"{abs(amount):,.2f}" if abs(amount) >= 0.1 or not amount else show_value(float(f"{abs(amount):.3g}"), False)
    return f"{'-' if amount < 0 else ''}${size}"


def measure(value: float | None, metric: str = "", is_rate: bool = False) -> str:
    if value is None:
        return "–"
    if metric == "#calls":
        return f"{round(value, 2):,.10g}"
    if metric == "cost":
        return dollars(value)
    if metric.startswith(("latency", "first_token_ms")):
        return f"{show_value(float(f'{value:.3g}') if abs(value) < 100 else round(value), False)} ms"
    return show_value(value, is_rate)


def change(value: float, metric: str = "", is_rate: bool = False) -> str:
    """Format a signed difference. A difference between rates is in percentage points."""
    size = f"{show_value(abs(value), True)[:-1]} pts" if is_rate else measure(abs(value), metric)
    return ("+" if value > 0 else "−" if value < 0 else "") + size


def rule_of(guard: Guard, is_rate: bool) -> str:
    if guard.limit is not None:
        rule = f"against a limit of {measure(guard.limit, guard.metric, is_rate)}"
    elif isinstance(tolerance := guard.tolerance, str):
        rule = f"against stable, within {tolerance}"
    else:
        rule = "against stable" + (f", within {change(tolerance, guard.metric, is_rate)[1:]}" if tolerance else "")
    return rule + (", report only" if guard.report_only else "")


def as_json(value: Any) -> str:
    return visible(json.dumps(_plain(value), indent=2, ensure_ascii=False))


def as_line(value: Any) -> str:
    return visible(json.dumps(_plain(value), ensure_ascii=False))


def _plain(value: Any) -> Any:
    return value.model_dump(mode="json", exclude_defaults=True) if isinstance(value, Value) else value


def happening(event_type: str) -> str:
    """`canary.step_started` reads "Canary step started", and `release.approved` reads "Approved"."""
    return re.sub("[._]", " ", event_type.removeprefix("release.")).capitalize()


def instead_of(command: str) -> tuple[str, str] | None:
    """Return the button and the page that do the same as a CLI command that a message advises."""
    if not (found := re.fullmatch(rf"promptramp ({'|'.join(_BUTTONS)}) ([a-z0-9][a-z0-9._/-]*)", command)):
        return None
    pages = {"rel_": "releases", "exp_": "experiments"}.get(found[2][:4], "prompts")
    return _BUTTONS[found[1]], f"/{pages}/{found[2]}"


def on_trial(pin: Serving) -> dict[str, float]:
    """Return the versions served beside the stable version, with their weights."""
    return {pin.candidate: pin.weight} if pin.candidate else pin.variants


def reach(measures: list[Measure]) -> float:
    """Return how far from zero the lifts' widest interval extends."""
    return max((abs(end) for found in measures if found.lift for end in found.lift.interval or ()), default=0)


FILTERS: dict[str, Callable[..., Any]] = {
    "ago": ago,
    "as_json": as_json,
    "as_line": as_line,
    "as_text": lambda value: visible(as_text(value)),
    "chance": lambda p: "< 0.0001" if p < 1e-4 else f"= {p:.2g}",
    "change": change,
    "count": "{:,}".format,
    "dollars": dollars,
    "duration": format_duration,
    "folded": folded,
    "happening": happening,
    "instead_of": instead_of,
    "iso": lambda at: at.astimezone(UTC).isoformat(),
    "lift": lambda share: change(round(share * 100, 1)) + "%",
    "measure": measure,
    "measures_of": lambda arms, metric: [arm.metrics[metric] for arm in arms],
    "moment": moment,
    "on_trial": on_trial,
    "percent": "{:g}%".format,
    "plural": plural,
    "rate": lambda value: measure(value, is_rate=True),
    "reach": reach,
    "readable_inputs": readable_inputs,
    "rule_of": rule_of,
    "sentence": sentence,
    "visible": visible,
}
