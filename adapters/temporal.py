"""Connects to Temporal, checks its health, and keeps users' data out of activity failures."""

import asyncio
import logging
from datetime import timedelta
from functools import cache
from typing import Any

import structlog
from temporalio import activity, client, worker
from temporalio.api.workflowservice.v1 import DescribeNamespaceRequest
from temporalio.client import Client
from temporalio.contrib.pydantic import pydantic_data_converter
from temporalio.envconfig import ClientConfig, ClientConnectConfig
from temporalio.exceptions import ApplicationError, TemporalError
from temporalio.runtime import LogForwardingConfig, LoggingConfig, Runtime, TelemetryConfig
from temporalio.service import RPCError

from adapters import logs, telemetry
from promptramp import PromptrampError

PROBE_SECONDS = 3
_MODEL_QUEUE_SUFFIX = "-models"

log = structlog.get_logger()


async def connect(address: str | None = None) -> Client:
    """Waits for the server and the namespace. Without an address, Temporal's own TEMPORAL_* settings name them."""
    probe = Probe(address)
    while (reached := await probe.check()) is None:  # noqa: ASYNC110
        await asyncio.sleep(1)
    return reached


def task_queue(installation: str) -> str:
    """Names an installation's task queue, so that installations can share a namespace without sharing work."""
    return f"promptramp-{installation}"


def model_queue(main_queue: str) -> str:
    """Names the task queue of an installation's activities that spend on models."""
    return main_queue + _MODEL_QUEUE_SUFFIX


def is_model_queue(queue: str) -> bool:
    return queue.endswith(_MODEL_QUEUE_SUFFIX)


def ids_from_workflow_id(workflow_id: str) -> dict[str, str]:
    """Returns the ids in PROMPT@VERSION/ID or PROMPT@experiment/ID, for logs and spans. Retention's id has none."""
    prompt, _, rest = workflow_id.partition("@")
    kind, _, subject = rest.partition("/")
    return {"prompt": prompt, "experiment" if kind == "experiment" else "release": subject} if subject else {}


class Probe:
    """Tracks whether Temporal answers. It checks in the background, so a health check never waits on Temporal."""

    def __init__(self, address: str | None = None) -> None:
        self.answers = False
        self._options, self._interceptors = _options(address), _interceptors()
        self._client: Client | None = None
        self._last_cause: str | None = None

    async def run(self) -> None:
        while True:
            await self.check()
            await asyncio.sleep(PROBE_SECONDS)

    async def check(self) -> Client | None:
        """Returns the client if the namespace answers. Each new cause of failure is logged once."""
        try:
            async with asyncio.timeout(2 * PROBE_SECONDS):
                reached, cause = await self._reach(), None
        except (RPCError, RuntimeError, TimeoutError) as error:
            reached, cause = None, str(error)[:300] or "no answer in time"
        except ValueError as error:
            raise PromptrampError(f"The TEMPORAL_* settings cannot be used: {error}") from None
        if cause and cause != self._last_cause:
            log.warning("cannot reach Temporal", address=self._options["target_host"], cause=cause)
        self.answers, self._last_cause = reached is not None, cause
        return reached

    async def _reach(self) -> Client:
        if self._client is None:
            self._client = await Client.connect(
                **self._options,
                data_converter=pydantic_data_converter,
                interceptors=self._interceptors,
                runtime=_runtime(),
            )
        request = DescribeNamespaceRequest(namespace=self._client.namespace)
        await self._client.workflow_service.describe_namespace(request, timeout=timedelta(seconds=PROBE_SECONDS))
        return self._client


def _options(address: str | None) -> ClientConnectConfig:
    try:
        options: ClientConnectConfig = (
            {"target_host": address} if address else ClientConfig.load_client_connect_config()
        )
    except (OSError, RuntimeError, ValueError) as error:
        raise PromptrampError(f"The TEMPORAL_* settings cannot be read: {error}") from None
    options.setdefault("target_host", "localhost:7233")
    return options


@cache
def _runtime() -> Runtime:
    """Forwards the logs of Temporal's core, which would otherwise print them in its own format."""
    forwarding = LogForwardingConfig(logging.getLogger("temporalio.core"))
    return Runtime(telemetry=TelemetryConfig(logging=LoggingConfig(LoggingConfig.default.filter, forwarding)))


def _interceptors() -> list[client.Interceptor]:
    """Returns the client's interceptors, which a worker inherits."""
    if not telemetry.exporters_of("TRACES"):
        return [RedactingInterceptor()]
    from temporalio.contrib.opentelemetry import TracingInterceptor

    return [TracingInterceptor(), RedactingInterceptor()]


class ActivityFailed(ApplicationError):
    loggable = True


class RedactingInterceptor(client.Interceptor, worker.Interceptor):
    def intercept_activity(self, next: worker.ActivityInboundInterceptor) -> worker.ActivityInboundInterceptor:  # noqa: A002
        return _RedactingActivityInterceptor(next)


class _RedactingActivityInterceptor(worker.ActivityInboundInterceptor):
    """Names an activity's subject in its log lines, and keeps the data that it fails on out of Temporal's history."""

    async def execute_activity(self, input: worker.ExecuteActivityInput) -> Any:  # noqa: A002
        # Each activity is a task with a context of its own, so nothing needs unbinding.
        structlog.contextvars.bind_contextvars(**ids_from_workflow_id(activity.info().workflow_id or ""))
        try:
            return await super().execute_activity(input)
        except TemporalError:
            raise
        except Exception as error:
            failure = ActivityFailed(logs.describe(error), type=type(error).__name__)
            raise failure.with_traceback(error.__traceback__) from None
