"""Provides what every long-running command needs: a listening socket, and graceful shutdown."""

import asyncio
import errno
import gc
import logging
import os
import signal
import socket
import sys
import threading
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

from promptramp import PromptrampError

STOP_SECONDS = 25
"""How long a shutdown may take. Kubernetes and our Compose file allow 30 seconds before SIGKILL."""


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise PromptrampError(f"Port {port} is in use. Stop what holds it, or add `--port N`.") from None
        raise PromptrampError(f"Cannot listen on {host}, port {port}: {error.strerror}.") from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://{f'[{host}]' if ':' in host else host}:{port}"


def run_until_stopped(main: Coroutine[Any, Any, None]) -> None:
    """Run `main` until SIGINT or SIGTERM cancels it, which lets it drain.

    If draining takes longer than STOP_SECONDS, the process exits anyway.
    """
    deadline = threading.Timer(STOP_SECONDS, _force_exit)
    deadline.daemon = True

    def stop(task: asyncio.Task[None]) -> None:
        # Wrappers such as `uv run` repeat a signal, and a second cancellation would cut the drain short.
        if not deadline.is_alive():
            deadline.start()
            task.cancel()

    async def stoppable() -> None:
        task = asyncio.create_task(main)
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop, task)
        with suppress(asyncio.CancelledError):
            await task

    import uvloop

    tune_gc_and_thread_switching()
    try:
        uvloop.run(stoppable())
    finally:
        deadline.cancel()


def tune_gc_and_thread_switching() -> None:
    # A batch of reports makes thousands of short-lived objects, and a full collection stops every thread.
    gc.freeze()
    gc.set_threshold(50_000, 10, 10)
    # A command reacquires the GIL after each of its queries, and would wait 5 ms each time behind ingest.
    sys.setswitchinterval(0.001)


def _force_exit() -> None:
    """Exit without draining. Nothing is lost: the log and Temporal see the same as after a SIGKILL."""
    logging.getLogger(__name__).error("stopping without having drained")
    os._exit(1)


async def run_concurrently(*parts: Coroutine[Any, Any, None]) -> None:
    """Run the coroutines together. When one fails, cancel the others and raise its error, unwrapped."""
    try:
        async with asyncio.TaskGroup() as group:
            for part in parts:
                group.create_task(part)
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
