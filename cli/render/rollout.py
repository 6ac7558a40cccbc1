"""Formats the parts of a status that releases and experiments share."""

from collections.abc import Iterable, Iterator
from typing import Any

from cli.core.http import Api
from cli.core.output import moment, one_line


def with_reason(happened: str, reason: str) -> str:
    """Join what happened with its reason.

    A default reason, such as "paused by author", already says what happened, and is returned as it is.
    """
    return reason if reason.startswith(happened) else f"{happened}: {reason}"


def labelled(heading: str, facts: Iterable[tuple[str, str]]) -> str:
    lines = [heading]
    for label, text in facts:
        first, *rest = text.split("\n")
        lines += [f"  {label:<11}  {first}", *(" " * 15 + line for line in rest)]
    return "\n".join(lines)


def attempts(subject: Any) -> Iterator[tuple[str, str]]:
    if subject.get("gate_queued"):
        yield "queued", "the gate starts when a worker has a free slot"
    if failure := subject.get("last_failure"):
        attempt = f"attempt {failure['attempts']} of the {failure['step']}, at {moment(failure['at'])}"
        yield "failed", f"{attempt}: {failure['cause']}" + (". It is being retried" if failure["retrying"] else "")


def as_reviewer(api: Api) -> str:
    return " --as reviewer" if api.credentials.dev_role else ""


def earlier_rollback(reviewed: Any) -> Iterator[tuple[str, str]]:
    if earlier := reviewed["earlier_rollback"]:
        ending = with_reason("rolled back", one_line(earlier["reason"], 200))
        yield "warning", f"on {moment(earlier['at'])}, {reviewed['version']} was {ending}"


def older_clients(subject: Any) -> Iterator[tuple[str, str]]:
    if older := subject.get("older_clients"):
        yield "older SDK", "\n".join(filter(None, [*map(_client, older["clients"]), older["no_traffic"]]))


def changed_cases(reviewed: Any) -> Iterator[str]:
    changes = reviewed["suite_changes"] or {}
    for kind in ("removed", "changed"):
        if ids := changes.get(kind):
            yield f"{len(ids):,} {kind} since prod's release: {one_line(', '.join(ids))}"
    # An edited case that has no id of its own counts as one removed and one added.
    if changes.get("removed") and changes["added"]:
        yield f"{changes['added']:,} added"


def outputs_withheld(subject: Any) -> Iterator[tuple[str, str]]:
    if withheld := subject.get("outputs_withheld"):
        yield "outputs", "\n".join([withheld["summary"], *map(_client, withheld["clients"])])


def _client(client: Any) -> str:
    return f"{client['summary']} Last seen {moment(client['last_seen'])}."
