"""Starts the demo's own `promptramp dev` in a temporary folder."""

import os
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from cli.core.credentials import read_credentials
from cli.demo import fake_model
from cli.processes.child import last_log_line, start_child
from promptramp import PromptrampError

_HIDDEN_VARIABLE_PREFIXES = ("PROMPTRAMP_URL", "PROMPTRAMP_TOKEN", "OTEL_", "TEMPORAL_", "OPENAI_", "AZURE_OPENAI_")


@dataclass(frozen=True)
class DemoEnvironment:
    folder: Path
    """Holds the demo's files and the service's data."""
    credentials: dict[str, Any]
    model_url: str | None
    """The fake model's URL, or None when the demo uses Claude."""


@contextmanager
def set_up(live: bool) -> Iterator[DemoEnvironment]:
    if live and not os.environ.get("ANTHROPIC_API_KEY"):
        raise PromptrampError("--live asks Claude, so it needs ANTHROPIC_API_KEY.")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="promptramp-demo-", ignore_cleanup_errors=True)))
        shutil.copytree(Path(__file__).with_name("files"), folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
        model_url = None if live else stack.enter_context(fake_model.serving())
        command = [sys.executable, "-P", "-m", "promptramp", "dev", "--dir", str(folder / ".promptramp"), "--port", "0"]
        service = start_child("service", command, folder, _service_variables(model_url))
        stack.callback(service.communicate)
        while (credentials := read_credentials(folder / ".promptramp")) is None:
            if service.poll() is not None:
                raise PromptrampError(f"The demo's service did not start. {last_log_line('service', folder)}")
            time.sleep(0.05)
        yield DemoEnvironment(folder, credentials, model_url)


def _service_variables(model_url: str | None) -> dict[str, str]:
    """Return the service's environment variables. Without --live they hold no real key, so the service cannot spend."""
    hidden = (*_HIDDEN_VARIABLE_PREFIXES, "ANTHROPIC_") if model_url else _HIDDEN_VARIABLE_PREFIXES
    kept = {name: value for name, value in os.environ.items() if not name.startswith(hidden)}
    return kept | ({"ANTHROPIC_BASE_URL": model_url, "ANTHROPIC_API_KEY": "fake"} if model_url else {})
