"""Tests tokens' expiry, limits and secrets."""

from datetime import UTC, datetime, timedelta

from sqlmodel import select

from store.db.tables.operation import TokenRow
from tests.support.marks import on_both_databases
from tests.support.story import NAME


def create(api, cli, *options):
    return cli("token", "create", "ci", *options, "--token", api.tokens["admin"], "--json").json


@on_both_databases
def test_a_token_works_until_it_expires(api, cli):
    made = create(api, cli, "--role", "viewer", "--expires", "1h")
    assert api.get("/v1/whoami", by=made["token"])["actor"] == "ci"
    assert timedelta(minutes=50) < datetime.fromisoformat(made["expires_at"]) - datetime.now(UTC) <= timedelta(hours=1)

    brief = create(api, cli, "--role", "viewer", "--expires", "0.5s")
    while datetime.now(UTC) < datetime.fromisoformat(brief["expires_at"]):
        api.request("GET", "/v1/whoami", by=brief["token"])  # so that the process holds a lease on it

    assert api.request("GET", "/v1/whoami", by=brief["token"]).status_code == 401


def test_a_token_with_a_prefix_sees_and_changes_only_those_prompts(api, cli):
    api.pin(name=NAME)
    api.pin(name="billing/refund")
    token = create(api, cli, "--role", "admin", "--prefix", "support/")["token"]

    assert {row["prompt"] for path in ("/v1/pins", "/v1/log") for row in api.get(path, by=token)} == {NAME}
    assert api.request("POST", "/v1/releases", {"ref": "billing/refund@1.0.0"}, by=token).status_code == 403
    assert api.request("POST", "/v1/tokens", {"actor": "wider", "role": "admin"}, by=token).status_code == 403


def test_a_token_for_one_environment_reads_and_changes_no_other(api, cli):
    api.publish()
    token = create(api, cli, "--role", "admin", "--env", "staging")["token"]

    for env, status in (("staging", 200), ("prod", 403)):
        pin = {"ref": f"{NAME}@1.0.0", "env": env, "reason": "to try it"}
        assert api.request("POST", "/v1/pins", pin, by=token).status_code == status
        assert api.request("GET", "/v1/feed", by=token, env=env).status_code == status


def test_a_secret_is_shown_once_and_is_not_stored(api, cli):
    secret = create(api, cli, "--role", "app")["token"]

    rows = api.run(api.database.read(lambda session: [row.model_dump() for row in session.exec(select(TokenRow))]))

    assert secret not in str(rows) + str(api.get("/v1/tokens"))
    assert cli("token", "list").code == 1
