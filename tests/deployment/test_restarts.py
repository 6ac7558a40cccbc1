"""`serve` and `worker` as real processes, while what they depend on is killed."""

import json
import socket

import pytest

from tests.support.postgresql import OwnPostgresql
from tests.support.processes import Deployment, OwnTemporal
from tests.support.receivers import Receiver, dead_address
from tests.support.story import NAME
from tests.support.waiting import eventually

LOOPBACK_WEBHOOKS = {"PROMPTRAMP_WEBHOOK_NETWORKS": "127.0.0.1"}


@pytest.fixture
def engine(tmp_path):
    with OwnTemporal(tmp_path) as server:
        yield server


@pytest.fixture
def storage(needs_postgresql):
    with OwnPostgresql() as server:
        yield server


def test_the_api_and_the_worker_ride_out_the_loss_of_the_database_and_of_temporal(tmp_path, model, engine, storage):
    with Deployment(tmp_path, storage.url, engine.address) as deployment:
        worker, api = deployment.worker(), deployment.serve()
        user = deployment.user(api)
        release = user.release()
        user.until(release, "review")

        storage.kill()
        assert user.request("GET", "/readyz").json()["detail"].startswith("database: ")
        assert [user.request("GET", path).status_code for path in ("/healthz", "/readyz", "/v1/pins")] == [
            200,
            503,
            503,
        ]
        eventually(lambda: worker.records("cannot follow the log"))
        storage.start()
        engine.wipe()
        user.act(release, "approve")
        engine.start()

        user.until(release, "prod")
        engine.kill()
        assert (api.terminate(), worker.terminate()) == (0, 0)
        assert [line for line in (api.log + worker.log).splitlines() if not line.startswith("{")] == []


def test_without_temporal_the_api_is_ready_and_a_rollback_is_made_and_announced(tmp_path, postgresql_url):
    with (
        dead_address() as nowhere,
        Receiver() as receiver,
        Deployment(tmp_path, postgresql_url, nowhere, **LOOPBACK_WEBHOOKS) as deployment,
    ):
        worker, user = deployment.worker(), deployment.user(deployment.serve())
        user.post("/v1/webhooks", {"url": receiver.url, "events": ["pin.rolled_back"]})
        user.pin("1.0.0")
        user.pin("1.0.1")

        assert user.post("/v1/rollbacks", {"prompt": NAME})["version"] == "1.0.0"

        assert (user.get("/readyz")["status"], list(user.get("/readyz")["missing"])) == ("degraded", ["temporal"])
        assert user.request("GET", "/readyz", strict=True).status_code == 503
        eventually(lambda: receiver.types == ["pin.rolled_back"])
        assert worker.terminate() == 0


def test_a_revocation_holds_at_once_on_another_process_and_sigterm_lets_a_request_finish(tmp_path, api):
    with dead_address() as nowhere, Deployment(tmp_path, api.database_url, nowhere) as deployment:
        other = deployment.user(process := deployment.serve())
        made = api.post("/v1/tokens", {"actor": "ci", "role": "app"})
        assert other.get("/v1/whoami", by=made["token"])["actor"] == "ci"
        api.request("DELETE", f"/v1/tokens/{made['id']}")
        assert other.request("GET", "/v1/whoami", by=made["token"]).status_code == 401

        address, body = ("127.0.0.1", other.http.base_url.port), json.dumps({"review": {"approvals": 3}})
        with socket.create_connection(address, timeout=60) as connection:
            connection.sendall(
                f"PUT /v1/policies/{NAME} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {api.tokens['admin']}\r\n"
                f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n"
                "Expect: 100-continue\r\n\r\n".encode()
            )
            assert b" 100 " in connection.recv(4096)
            process.send_sigterm()
            eventually(lambda: not listens(address))
            connection.sendall(body.encode())
            assert b" 200 " in connection.recv(4096)

        assert (process.popen.wait(60), api.types()) == (0, ["policy.set"])


def listens(address):
    with socket.socket() as probe:
        return probe.connect_ex(address) == 0
