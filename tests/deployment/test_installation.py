"""The database as an installation: its schema, its backup, and its share of a Temporal namespace."""

import subprocess
import threading
from contextlib import closing
from uuid import uuid4

import pytest
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from adapters import temporal
from promptramp import PromptrampError
from store.eventlog import signal_outbox
from tests.support.marks import on_both_databases
from tests.support.receivers import dead_address
from tests.support.service import Service
from tests.support.story import NAME
from tests.support.waiting import eventually


def sql(api, statement):
    api.run(api.database.write(lambda session: session.connection().execute(text(statement))))


def workflow_of(service, release):
    return service.temporal.get_workflow_handle(f"{NAME}@1.0.0/{release}")


@on_both_databases
def test_a_process_that_outlives_an_upgrade_is_not_ready_and_appends_nothing(api):
    api.publish()
    sql(api, "UPDATE alembic_version SET version_num = '9999'")

    for answer in (api.request("GET", "/readyz"), api.request("PUT", f"/v1/policies/{NAME}", {})):
        assert (answer.status_code, "newer than this program" in answer.text) == (503, True)
    assert "policy.set" not in api.types()


@pytest.mark.parametrize("command", [["serve", "--port", "0"], ["worker"], ["db", "upgrade"], ["token", "bootstrap"]])
def test_no_command_starts_on_a_database_newer_than_the_program(api, cli, monkeypatch, command):
    sql(api, "UPDATE alembic_version SET version_num = '9999'")
    monkeypatch.setenv("PROMPTRAMP_DATABASE_URL", api.database_url)
    monkeypatch.setattr("adapters.logs.configure", lambda: None)
    with dead_address() as nowhere:
        monkeypatch.setenv("TEMPORAL_ADDRESS", nowhere)
        ran = cli(*command)

    assert (ran.code, "newer than this program" in ran.err) == (1, True)


def test_two_installations_in_one_namespace_do_not_take_each_others_work(service, tmp_path, temporal_address):
    with closing(Service(f"sqlite:///{tmp_path}/other.db")) as other:
        other.start_worker(temporal_address)
        releases = {installation: installation.release() for installation in (service, other)}

        queues = set()
        for installation, release in releases.items():
            installation.until(release, "review")
            queues.add(service.run(workflow_of(service, release).describe()).task_queue)

    assert len(queues) == 2


def test_a_restored_backup_verifies_and_its_open_release_carries_on(
    model, cli, monkeypatch, postgresql, postgresql_url, temporal_address
):
    """The commands of docs/deployment.md. Temporal is left as it was, with a workflow that is ahead of the backup."""
    monkeypatch.setattr("background.reconciler.SWEEP_SECONDS", 0.2)
    tools, name = postgresql.programs, f"restored_{uuid4().hex}"
    model.answer, dumped = lambda _: dumped.wait(60) and "billing", threading.Event()
    with closing(Service(postgresql_url)) as live:
        live.start_worker(temporal_address)
        release = live.release()
        eventually(lambda: model.requests and not live.run(live.database.read(signal_outbox.pending)))
        head = live.get("/v1/verify")["head"]
        subprocess.run([tools / "pg_dump", "--format=custom", "--file=backup.dump", postgresql_url], check=True)
        dumped.set()
        eventually(lambda: "TIMER_STARTED" in live.run(workflow_of(live, release).fetch_history()).to_json())

    subprocess.run([tools / "psql", postgresql.url, "-c", f"CREATE DATABASE {name}"], check=True)
    restore = ["--single-transaction", "--no-owner", "--dbname", postgresql.url_of(name), "backup.dump"]
    subprocess.run([tools / "pg_restore", *restore], check=True)
    monkeypatch.setenv("PROMPTRAMP_DATABASE_URL", postgresql.url_of(name))
    assert cli("db", "upgrade").code == 0

    with closing(Service(postgresql.url_of(name))) as restored:
        found = restored.get("/v1/verify", by=live.tokens["admin"])
        assert (found["ok"], found["head"], restored.status()["state"]) == (True, head, "eval")
        with pytest.raises(DBAPIError, match="append-only"):
            sql(restored, "DELETE FROM events")
        restored.start_worker(temporal_address)
        restored.until(release, "review")


async def test_temporals_own_settings_name_the_namespace_the_api_key_and_tls(monkeypatch, temporal_address):
    monkeypatch.setenv("TEMPORAL_ADDRESS", temporal_address)
    monkeypatch.setenv("TEMPORAL_NAMESPACE", "not-there")
    assert await temporal.Probe().check() is None

    monkeypatch.setenv("TEMPORAL_NAMESPACE", "default")
    monkeypatch.setenv("TEMPORAL_API_KEY", "a-key")
    assert await temporal.Probe().check() is None, "a key asks for TLS, which this server does not speak"

    monkeypatch.setenv("TEMPORAL_TLS", "false")
    assert (await temporal.connect()).api_key == "a-key"


async def test_a_certificate_that_cannot_be_read_is_named(monkeypatch, temporal_address):
    monkeypatch.setenv("TEMPORAL_ADDRESS", temporal_address)
    monkeypatch.setenv("TEMPORAL_TLS_SERVER_CA_CERT_PATH", "missing.pem")

    with pytest.raises(PromptrampError, match=r"missing\.pem"):
        await temporal.connect()
