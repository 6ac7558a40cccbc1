"""Runs a real Temporal dev server on loopback, with its data in a folder."""

import asyncio
import os
import shutil
import socket
import subprocess
import sysconfig
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from cli.processes.child import last_log_line, start_child
from promptramp import PromptrampError

START_SECONDS = 60
_UI_PORT = 8233


class TemporalServer:
    def __init__(self, folder: Path, ui: bool = True, port: int = 0) -> None:
        self._folder = folder.resolve()
        self._port, ui_port = _free_ports(port, _UI_PORT if ui else 0)
        self.address, self.ui = f"127.0.0.1:{self._port}", f"http://127.0.0.1:{ui_port}"
        start = (_binary(), "server", "start-dev")
        self._command = [
            *(*start, "--ip", "127.0.0.1", "--port", str(self._port)),
            *(("--ui-port", str(ui_port), *_if_supported(start, "--ui-disable-news-fetch")) if ui else ("--headless",)),
            *("--db-filename", str(self._folder / "temporal.db"), "--log-level", "error"),
            *("--sqlite-pragma", "journal_mode=WAL", "--sqlite-pragma", "synchronous=NORMAL"),
        ]

    def __enter__(self) -> Self:
        env = os.environ | {"TEMPORAL_VERSION_CHECK_DISABLED": "1"}
        self._supervisor = start_child("temporal", self._command, self._folder, env)
        return self

    def __exit__(self, *_: object) -> None:
        self._supervisor.communicate()

    async def ready(self) -> None:
        from temporalio.api.workflowservice.v1 import DescribeNamespaceRequest
        from temporalio.client import Client
        from temporalio.service import RPCError

        deadline = asyncio.get_running_loop().time() + START_SECONDS
        while self._supervisor.poll() is None and asyncio.get_running_loop().time() < deadline:
            try:
                socket.create_connection(("127.0.0.1", self._port)).close()
                client = await Client.connect(self.address)
                await client.workflow_service.describe_namespace(DescribeNamespaceRequest(namespace="default"))
                return
            except (OSError, RuntimeError, RPCError):
                await asyncio.sleep(0.05)
        raise PromptrampError(f"Temporal did not start. {self._log_hint()}")

    async def watch(self) -> None:
        """Wait until the server stops, and then raise an error."""
        while self._supervisor.poll() is None:  # noqa: ASYNC110
            await asyncio.sleep(1)
        raise PromptrampError(f"Temporal stopped. Start again to carry on. {self._log_hint()}")

    def _log_hint(self) -> str:
        return f"Its log is {self._folder / 'temporal.log'}. {last_log_line('temporal', self._folder)}"


def _binary() -> str:
    named = os.environ.get("PROMPTRAMP_TEMPORAL_BIN")
    # The environment's scripts folder may not be on PATH.
    search_path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    if (found := shutil.which(named or "temporal", path=search_path)) is None:
        raise PromptrampError(f"Cannot find Temporal's CLI, {named or 'temporal'}. Name it in PROMPTRAMP_TEMPORAL_BIN.")
    return found


def _if_supported(command: tuple[str, ...], flag: str) -> list[str]:
    """Return `[flag]` if the CLI's help lists it. A user may name an older CLI, which an unknown flag would stop."""
    try:
        usage = subprocess.run([*command, "--help"], capture_output=True, timeout=START_SECONDS).stdout
    except (OSError, subprocess.TimeoutExpired) as error:
        raise PromptrampError(f"Cannot run Temporal's CLI, {command[0]}: {error}") from error
    return [flag] if flag.encode() in usage else []


def _free_ports(*preferred: int) -> list[int]:
    with ExitStack() as sockets:
        return [sockets.enter_context(_bound(port)).getsockname()[1] for port in preferred]


def _bound(preferred: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", preferred))
    except OSError:
        return socket.create_server(("127.0.0.1", 0))
