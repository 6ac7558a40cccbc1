from temporalio.service import RPCError

from adapters.temporal import task_queue
from background import retention_schedule
from store.db import schema
from tests.support.marks import on_both_databases
from tests.support.traffic import ago, call, rows, send
from tests.support.waiting import eventually


def scheduled(service):
    queue = task_queue(service.run(service.database.read(schema.installation)))
    handle = service.temporal.get_schedule_handle(retention_schedule.schedule_id(queue))

    def is_there():
        try:
            return service.run(handle.describe())
        except RPCError:
            return False

    eventually(is_there)
    return handle


@on_both_databases
def test_the_schedule_removes_old_calls(service):
    _, recent = send(service, call(at=ago(days=92)), call(at=ago(days=89)))

    service.run(scheduled(service).trigger())

    eventually(lambda: [row.id for row in rows(service, "calls")] == [recent])


def test_a_schedule_that_temporal_lost_comes_back(api, temporal_address, monkeypatch):
    monkeypatch.setattr(retention_schedule, "CHECK_SECONDS", 0.1)
    api.start_worker(temporal_address)
    first = api.run(scheduled(api).describe())

    api.run(scheduled(api).delete())

    assert api.run(scheduled(api).describe()).info.created_at > first.info.created_at


def test_a_schedule_that_an_operator_paused_stays_paused(service):
    handle = scheduled(service)
    service.run(handle.pause())

    service.run(retention_schedule._ensure(service.temporal, handle.id.removesuffix("/retention")))

    assert service.run(handle.describe()).schedule.state.paused
