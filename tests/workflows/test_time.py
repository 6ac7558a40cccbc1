"""Waits are durable timers, so a server that skips time passes days at once."""

import shutil
import sysconfig
from datetime import datetime, timedelta

import pytest
from temporalio.contrib.pydantic import pydantic_data_converter
from temporalio.testing import WorkflowEnvironment

from tests.support.story import NAME
from tests.support.waiting import eventually


@pytest.fixture
def skip_ahead(api, model):
    binary = shutil.which("temporal-test-server", path=sysconfig.get_path("scripts"))
    server = api.run(
        WorkflowEnvironment.start_time_skipping(
            test_server_existing_path=binary, data_converter=pydantic_data_converter
        )
    )
    api.start_worker(client=server.client, clock=server.get_current_time)

    def skip(release, **time):
        handle = server.client.get_workflow_handle(f"{NAME}@1.0.0/{release}")
        eventually(lambda: api.run(handle.fetch_history()).events[-1].HasField("timer_started_event_attributes"))
        api.run(server.sleep(timedelta(**time)))

    yield skip
    api.stop("worker")
    api.run(server.shutdown())


def test_a_review_that_nobody_answers_expires(api, skip_ahead):
    release = api.release()
    opened = datetime.fromisoformat(api.until(release, "review")["entered_at"])

    skip_ahead(release, days=6, hours=23)
    assert api.status(release)["state"] == "review"
    skip_ahead(release, hours=2)

    expired = api.until(release, "expired")
    assert expired["reason"] == "not approved within 7d"
    assert datetime.fromisoformat(expired["entered_at"]) - opened >= timedelta(days=7)


def test_staging_lasts_for_the_soak(api, skip_ahead):
    api.policy(review={"approvals": 0}, staging={"soak": "3d"})
    release = api.release()
    api.until(release, "staging")

    skip_ahead(release, days=2, hours=23)
    assert api.serves("prod") is None
    skip_ahead(release, hours=2)

    api.until(release, "prod")
