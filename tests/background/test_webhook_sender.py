"""Tests webhook delivery from a command to a receiver, with no Temporal."""

import asyncio
import threading
from datetime import UTC, datetime, timedelta

import pytest
from standardwebhooks import Webhook

from application.retention import Retention
from application.steps.context import ActivityContext
from background.webhook_sender import WebhookSender
from domain.webhooks.notices import RETRY_SECONDS, DeliveryAttempt
from store.webhooks import delivery_queue
from tests.support.marks import on_both_databases
from tests.support.receivers import Receiver
from tests.support.story import NAME
from tests.support.waiting import eventually


class Workers:
    """Runs webhook senders beside the API, on a clock that a test can advance."""

    def __init__(self, api):
        self._api, self._ahead = api, timedelta()

    def start(self, name="sender"):
        self._api._start(name, WebhookSender(ActivityContext(self._api.database, self._api.notifier, self.now)).run())

    async def now(self):
        return datetime.now(UTC) + self._ahead

    def skip(self, **time):
        self._ahead += timedelta(**time)


@pytest.fixture
def workers(api, monkeypatch):
    monkeypatch.setenv("PROMPTRAMP_WEBHOOK_NETWORKS", "127.0.0.1")
    monkeypatch.setattr("background.webhook_sender.POLL_SECONDS", 0.02)
    return Workers(api)


@pytest.fixture
def receiver():
    with Receiver() as server:
        yield server


def add(api, receiver, *events, **fields):
    return api.post("/v1/webhooks", {"url": f"{receiver.url}/secret-path", "events": events, **fields})


def history(api, hook, **query):
    return api.get(f"/v1/webhooks/{hook['id']}/deliveries", by="viewer", **query)


def attempted(api, hook, times):
    return eventually(lambda: next((d for d in history(api, hook) if len(d["attempts"]) == times), None))


@on_both_databases
def test_what_happened_while_no_worker_ran_arrives_in_order_and_signed(api, workers, receiver):
    api.pin("1.0.0")
    hook = add(api, receiver)
    api.pin("1.0.1", suite=None)
    api.post("/v1/rollbacks", {"prompt": NAME, "reason": "größe"}, "author")

    workers.start()

    eventually(lambda: receiver.types[-2:] == ["pin.rolled_back", "pin.changed"])
    assert [kind for kind in receiver.types if kind != "pin.changed"] == api.types()[3:]
    last = Webhook(hook["secret"]).verify(receiver.requests[-1].body, receiver.requests[-1].headers)["data"]
    assert (last["env"], last["stable"], last["reason"]) == ("prod", "1.0.0", "größe")


def test_a_webhook_receives_only_its_events_and_its_prefix(api, workers, receiver):
    add(api, receiver, "version.*", prefix="support/")
    api.pin(name="billing/refund")
    api.pin("1.0.0")
    api.publish("1.0.1")

    workers.start()

    eventually(lambda: receiver.requests and receiver.requests[-1].json["data"]["version"] == "1.0.1")
    assert [(r.json["type"], r.json["data"]["prompt"]) for r in receiver.requests] == [("version.published", NAME)] * 2


def test_slack_is_told_that_a_release_needs_review_and_that_it_is_in_prod(service, workers, receiver):
    add(service, receiver, format="slack")
    workers.start()
    release = service.release()
    service.until(release, "review")
    service.act(release, "approve")

    eventually(lambda: len(receiver.requests) == 2)
    assert [request.json["text"] for request in receiver.requests] == [
        "support/router 1.0.0: needs 1 approval",
        "support/router 1.0.0: release promoted",
    ]


@on_both_databases
def test_several_workers_send_each_delivery_once(api, workers, receiver):
    hook = add(api, receiver, "version.published")
    for number in range(4):
        workers.start(f"sender-{number}")

    for patch in range(15):
        api.publish(f"1.0.{patch}", suite=None)

    eventually(lambda: len(history(api, hook, state="delivered")) == 15)
    assert [request.json["data"]["version"] for request in receiver.requests] == [f"1.0.{n}" for n in range(15)]


@on_both_databases
def test_a_failure_is_retried_by_a_later_worker_with_the_same_id(api, workers, receiver):
    hook, receiver.answer = add(api, receiver, "version.published"), lambda _: 503
    workers.start()
    api.publish()
    assert attempted(api, hook, 1)["state"] == "pending"
    api.stop("sender")

    receiver.answer = lambda _: 204
    workers.skip(minutes=1)
    workers.start()

    delivery = eventually(lambda: history(api, hook, state="delivered"))[0]
    assert [attempt["status"] for attempt in delivery["attempts"]][-2:] == [503, 204]
    assert {request.headers["webhook-id"] for request in receiver.requests} == {delivery["id"]}


def test_a_delivery_fails_after_its_last_retry_and_can_be_redelivered(api, workers, receiver, cli):
    hook, receiver.answer = add(api, receiver, "version.published"), lambda _: 500
    workers.start()
    api.publish()
    for done, seconds in enumerate(RETRY_SECONDS, 1):
        attempted(api, hook, done)
        workers.skip(seconds=seconds)
    assert attempted(api, hook, len(RETRY_SECONDS) + 1)["state"] == "failed"
    assert cli("webhook", "list", "--json").json[0]["failed"] == 1
    assert "The receiver answered 500." in cli("webhook", "deliveries", hook["id"]).out

    receiver.answer = lambda _: 200
    assert cli("webhook", "redeliver", hook["id"], "--token", api.tokens["admin"], "--json").json == {"queued": 1}

    assert attempted(api, hook, len(RETRY_SECONDS) + 2)["state"] == "delivered"


def test_a_receiver_that_hangs_delays_neither_a_release_nor_another_receiver(service, workers, receiver, monkeypatch):
    monkeypatch.setattr("adapters.webhooks.TIMEOUT_SECONDS", 120)
    service.policy(review={"approvals": 0})
    with Receiver() as dead:
        dead.answer, freed = lambda _: freed.wait(120) and 200, threading.Event()
        add(service, dead)
        add(service, receiver, "release.promoted")
        workers.start()

        service.release()

        eventually(lambda: receiver.requests and dead.requests)
        assert (service.status()["state"], history(service, service.get("/v1/webhooks")[0])[-1]["attempts"]) == (
            "prod",
            [],
        )
        freed.set()


@on_both_databases
def test_a_dead_workers_delivery_is_sent_when_its_lease_expires(api, workers, receiver):
    hook = add(api, receiver, "version.published")
    api.publish()
    now = datetime.now(UTC)
    lost = api.run(api.database.write(delivery_queue.claim, hook["id"], now))
    assert api.run(api.database.write(delivery_queue.claim, hook["id"], now)) is None

    workers.skip(seconds=delivery_queue.LEASE.seconds)
    workers.start()

    attempted(api, hook, 1)
    api.run(api.database.write(delivery_queue.record, lost, DeliveryAttempt(at=now, status=500, duration_ms=1), now))
    assert [delivery["state"] for delivery in history(api, hook)] == ["delivered"]


def test_a_worker_that_is_stopped_finishes_the_attempt_under_way(api, workers, receiver):
    def stop_the_worker(_):
        async def cancel():
            api._parts["sender"].cancel()
            await asyncio.sleep(0)

        return api.run(cancel()) or 200

    hook, receiver.answer = add(api, receiver, "version.published"), stop_the_worker
    api.publish("1.0.0")
    api.publish("1.0.1")
    workers.start()

    eventually(api._parts["sender"].done)
    assert [delivery["state"] for delivery in history(api, hook)] == ["pending", "delivered"]


@on_both_databases
def test_history_is_paged_and_is_kept_for_thirty_days(api, workers, receiver):
    hook = add(api, receiver)
    api.pin()
    workers.start()
    whole = eventually(lambda: len(found := history(api, hook, state="delivered")) == 4 and found)
    assert history(api, hook, before=whole[1]["id"], limit=1) == [whole[2]]

    api.stop("sender")
    api.post(f"/v1/webhooks/{hook['id']}/test")

    def left_after(days):
        api.run(Retention(ActivityContext(api.database, api.notifier)).sweep(datetime.now(UTC) + timedelta(days=days)))
        return [delivery["state"] for delivery in history(api, hook)]

    assert (left_after(29), left_after(31)) == (["pending", *["delivered"] * 4], ["pending"])


def test_an_admin_adds_tests_and_removes_a_webhook_from_the_command_line(api, workers, receiver, cli, monkeypatch):
    monkeypatch.setenv("PROMPTRAMP_TOKEN", api.tokens["admin"])
    workers.start()
    hook = cli("webhook", "add", receiver.url, "--event", "gate.failed,pin.*", "--json").json

    assert (hook["events"], cli("webhook", "test", hook["id"]).code) == (["gate.failed", "pin.*"], 0)
    receiver.answer = lambda _: 404
    assert cli("webhook", "test", hook["id"]).err == "The receiver answered 404.\n"
    assert 'Did you mean "release.paused"?' in cli("webhook", "add", receiver.url, "--event", "release.pause").err
    assert cli("webhook", "remove", hook["id"]).code == 0
    assert "There is no webhook" in cli("webhook", "deliveries", hook["id"]).err


def test_only_an_admin_without_limits_changes_webhooks_and_nobody_reads_their_secrets(api, workers, receiver):
    hook = add(api, receiver)
    own = f"/v1/webhooks/{hook['id']}"
    changes = [("POST", "/v1/webhooks", {"url": receiver.url}), ("DELETE", own, None)]
    changes += [("POST", f"{own}/{verb}", None) for verb in ("test", "redeliver")]

    for token in ("reviewer", api.token("team", "admin", prefix="support/")):
        assert {api.request(*change, by=token).status_code for change in changes} == {403}
    assert "secret" not in str(api.get("/v1/webhooks")) + str(api.get("/v1/webhooks", by="viewer"))


def test_a_repeated_request_adds_one_webhook(api, workers, receiver):
    def request():
        return api.request("POST", "/v1/webhooks", {"url": receiver.url}, headers={"Idempotency-Key": "k"}).json()

    assert request() == request()
    assert len(api.get("/v1/webhooks")) == 1
