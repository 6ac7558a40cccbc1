"""The connection to Temporal."""

import asyncio

import structlog
from temporalio.client import Client
from temporalio.contrib.pydantic import pydantic_data_converter
from temporalio.envconfig import ClientConfig

log = structlog.get_logger()


async def connect(address: str | None = None) -> Client:
    """Waits until the server answers. Without an address, Temporal's own TEMPORAL_* settings say where it is."""
    options = {"target_host": address} if address else ClientConfig.load_client_connect_config()
    options.setdefault("target_host", "localhost:7233")
    while True:
        try:
            return await Client.connect(**options, data_converter=pydantic_data_converter)
        except RuntimeError as error:
            log.warning("waiting for Temporal", address=options["target_host"], cause=str(error)[:200])
            await asyncio.sleep(1)


def task_queue(installation: str) -> str:
    """Two installations can share a namespace, and neither takes the other's work."""
    return f"promptramp-{installation}"
