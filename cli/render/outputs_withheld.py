"""Renders the warning that apps withhold their outputs."""

from collections.abc import Iterator
from typing import Any

from cli.core.output import moment


def outputs_withheld(subject: Any) -> Iterator[tuple[str, str]]:
    if withheld := subject.get("outputs_withheld"):
        lines = [f"{client['summary']} Last seen {moment(client['last_seen'])}." for client in withheld["clients"]]
        yield "outputs", "\n".join([withheld["summary"], *lines])
