"""Builds webhook notices from events, and sets the backoff for failed deliveries.

Every event in the log becomes a notice of the same type, so a new kind of event needs no change here. Three more types
are derived, because people want them and no single event type matches them.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timedelta
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from domain.common.errors import Invalid
from domain.common.names import WORKFLOW
from domain.common.value import Value, did_you_mean, plural
from domain.lifecycle.events import (
    EVENT_TYPES,
    Entry,
    ExperimentEvent,
    ExperimentReviewOpened,
    GateConcluded,
    ReviewOpened,
    VariantGateConcluded,
)
from domain.lifecycle.state import Terms

Format = Literal["json", "slack"]
DeliveryState = Literal["pending", "delivered", "failed"]

TYPES = (*EVENT_TYPES, "review.needed", "gate.failed", "pin.changed")
DEFAULT_SLACK_TYPES = (
    *("review.needed", "release.blocked", "release.rejected", "release.expired", "release.paused"),
    *("release.aborted", "release.rolled_back", "release.promoted", "pin.set", "pin.rolled_back"),
    *("canary.unguarded", "canary.guarded", "experiment.unguarded", "experiment.guarded"),
    *("variant.blocked", "variant.rejected", "variant.expired", "variant.withdrawn"),
    *("experiment.went_live", "experiment.winner_found", "experiment.stopped", "experiment.concluded"),
)
"""The notice types that a Slack webhook gets by default."""

_MINUTE, _HOUR = 60, 3600
RETRY_SECONDS = (5, 30, 2 * _MINUTE, 10 * _MINUTE, 30 * _MINUTE, *(hours * _HOUR for hours in (1, 2, 4, 8, 12, 24, 24)))
_GONE = 410
_SLACK_LENGTH = 2000


def _check_pattern(pattern: str) -> str:
    if not any(fnmatchcase(kind, pattern) for kind in TYPES):
        advice = did_you_mean(pattern, TYPES) or f" The types are {', '.join(sorted(TYPES))}."
        raise Invalid(f"{json.dumps(pattern)} matches no type of event.{advice}")
    return pattern


Pattern = Annotated[str, Field(max_length=64), AfterValidator(_check_pattern)]


class Notice(Value):
    type: str
    timestamp: datetime
    data: dict[str, Any]

    def body(self, style: Format) -> str:
        if style == "json":
            return self.model_dump_json()
        text = _escape_for_slack(self.data["summary"])
        return json.dumps({"text": text, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False})


class Subscription(Value):
    format: Format
    events: tuple[str, ...]
    prefix: str

    def wants(self, notice: Notice) -> bool:
        return any(fnmatchcase(notice.type, pattern) for pattern in self.events)


class DeliveryAttempt(Value):
    at: datetime
    status: int | None = None
    """The HTTP status of the receiver's response, if it responded."""
    error: str | None = None
    duration_ms: int
    retry_after: int = Field(0, exclude=True)

    @property
    def succeeded(self) -> bool:
        return self.status is not None and 200 <= self.status < 300

    def retry_in(self, earlier_failures: int) -> timedelta | None:
        """Returns the delay before the next attempt, or None if there will be no retry."""
        if self.succeeded or self.status == _GONE or earlier_failures >= len(RETRY_SECONDS):
            return None
        return timedelta(seconds=max(RETRY_SECONDS[earlier_failures], min(self.retry_after, _HOUR)))


def notices(
    seq: int, prompt: str, entry: Entry, terms: Terms | None = None, pins: Iterable[Mapping[str, Any]] = ()
) -> Iterator[Notice]:
    """Yields the notices for an event.

    `terms` are those of a release whose review opens. `pins` are what environments serve as a result of the event.
    """
    event = entry.event
    # Only scalar fields are sent. A prompt's text and a verdict's evidence stay in the log, which needs a token.
    fields = {name: value for name, value in event if isinstance(value, str | int | float | None)}

    def notice(kind: str, what: str, **more: Any) -> Notice:
        data = fields | {"seq": seq, "prompt": prompt, "actor": entry.actor} | more
        return Notice(type=kind, timestamp=entry.at, data=data | {"summary": _sentence(data, what)})

    yield notice(event.type, _in_words(event.type, fields))
    if isinstance(event, ReviewOpened) and terms and (terms.approvals or terms.approvers):
        needed = plural(terms.approvals_needed, "approval")
        yield notice("review.needed", f"needs {needed}", approvals=terms.approvals, approvers=terms.approvers)
    for version, count in event.approvals.items() if isinstance(event, ExperimentReviewOpened) else ():
        yield notice(
            "review.needed", f"needs {plural(count, 'approval')} as a variant", version=version, approvals=count
        )
    if isinstance(event, GateConcluded | VariantGateConcluded) and event.gate.verdict != "pass":
        yield notice("gate.failed", "did not pass the gate", verdict=event.gate.verdict)
    for pin in pins:
        variants = f"the variants that prod serves beside {pin['stable']} changed"
        yield notice("pin.changed", variants if isinstance(event, ExperimentEvent) else _pin_in_words(pin), **pin)


def sample_notice(actor: str, at: datetime) -> Notice:
    summary = f"This is a test of a promptramp webhook, by {actor}."
    return Notice(type="webhook.test", timestamp=at, data={"actor": actor, "summary": summary})


def _in_words(kind: str, fields: Mapping[str, Any]) -> str:
    details = {"env": " in {}", "weight": " at {:g}%", "restored": " to {}"}
    words = kind.replace(".", " ").replace("_", " ")
    return words + "".join(form.format(fields[name]) for name, form in details.items() if fields.get(name) is not None)


def _pin_in_words(pin: Mapping[str, Any]) -> str:
    candidate = f", and {pin['candidate']} at {pin['weight']:g}%" if pin["candidate"] else ""
    return f"{pin['env']} serves {pin['stable'] or 'nothing'}{candidate}"


def _sentence(data: Mapping[str, Any], what: str) -> str:
    subject = " ".join(filter(None, [data["prompt"], data.get("version")]))
    by = "" if data["actor"] == WORKFLOW else f", by {data['actor']}"
    why = f" ({data['reason']})" if data["reason"] else ""
    return f"{subject}: {what}{by}{', as an override' if data['override'] else ''}{why}"


def _escape_for_slack(text: str) -> str:
    """Escapes text so that it cannot mention anyone or add link markup.

    Slack writes mentions and links as <...>. Mattermost and Discord accept the same format, and act on a bare @.
    """
    line = " ".join(text.split())
    line = line if len(line) <= _SLACK_LENGTH else line[:_SLACK_LENGTH] + "..."
    return line.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("@", "@\N{ZERO WIDTH SPACE}")
