"""Serves the application on a socket."""

import asyncio
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from socket import socket

import uvicorn
from fastapi import FastAPI

DRAIN_SECONDS = 10
GIL_SWITCH_SECONDS = 0.0005
"""A command gives up the GIL hundreds of times. Beside bulk work, Python's default would cost it 5 ms each time."""


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Leave signals to the process, which has other work to stop too."""
        yield


async def serve(app: FastAPI, listener: socket) -> None:
    """Serve until cancelled, and then finish the requests in progress."""
    sys.setswitchinterval(GIL_SWITCH_SECONDS)
    config = uvicorn.Config(
        app, log_config=None, access_log=False, server_header=False, ws="none", timeout_graceful_shutdown=DRAIN_SECONDS
    )
    server = _Server(config)
    serving = asyncio.create_task(server.serve([listener]))
    try:
        await asyncio.shield(serving)
    finally:
        app.state.stopping.set()
        server.should_exit = True
        await serving
