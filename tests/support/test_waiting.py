"""A wait that can no longer succeed fails with the cause. Without that, each of these would give up on its timeout."""

import pytest

from tests.support.processes import Process
from tests.support.story import NAME
from tests.support.waiting import eventually


def never():
    return False


def test_a_wait_fails_when_the_release_has_ended_another_way(api):
    api.act(release := api.release(), "abort")

    assert api.until(release, "aborted")["id"] == release
    with pytest.raises(AssertionError, match="cannot reach prod: it ended in aborted"):
        api.until(release, "prod")


@pytest.mark.parametrize(
    ("release", "states"), [("id", ["prod", "rolled_back"]), (NAME, ["aborted", "review"]), (NAME, ["prod", "canary"])]
)
def test_a_wait_goes_on_while_a_rollback_or_a_newer_release_can_satisfy_it(api, monkeypatch, release, states):
    seen = iter(states)
    monkeypatch.setattr(api, "status", lambda _: {"id": "id", "state": next(seen), "reason": None})

    assert api.until(release, states[-1])["state"] == states[-1]


def test_a_wait_for_an_earlier_stage_fails_once_the_release_is_in_prod(api, monkeypatch):
    monkeypatch.setattr(api, "status", lambda _: {"id": "id", "state": "prod", "reason": None})

    with pytest.raises(AssertionError, match="cannot reach canary: it ended in prod"):
        api.until("id", "canary")


def test_a_wait_fails_when_a_part_of_the_service_has_crashed(api, monkeypatch):
    async def crash(*_):
        raise LookupError("no queue")

    monkeypatch.setattr("worker.work", crash)
    api.start_worker(client=object())

    with pytest.raises(AssertionError, match=r"(?s)the worker crashed.*LookupError: no queue"):
        eventually(never)
    with pytest.raises(LookupError):
        api.stop("worker")


def test_a_wait_fails_when_a_workflow_task_keeps_failing(service, monkeypatch):
    monkeypatch.setattr("workflows.display.details", lambda _: 1 / 0)

    with pytest.raises(AssertionError, match=r"(?s)a workflow task keeps failing.*ZeroDivisionError"):
        service.until(service.release(), "review")


def test_a_wait_fails_when_a_process_has_exited_but_not_once_the_test_has_ended_it(tmp_path):
    process = Process(["no-such-command"], None, tmp_path / "process")
    try:
        with pytest.raises(AssertionError, match=r"`promptramp no-such-command` exited with [1-9]"):
            eventually(never)
    finally:
        process.kill()

    with pytest.raises(AssertionError, match="gave up"):
        eventually(never, seconds=0)
