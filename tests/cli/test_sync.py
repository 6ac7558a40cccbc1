"""Tests `promptramp sync`."""

import subprocess
from pathlib import Path

import pytest

from promptramp._core.jinja_costs import ALLOWED, linear
from tests.support.marks import on_both_databases
from tests.support.service import SUITE


@pytest.fixture
def prompt(write):
    write("prompts/suite.yaml", SUITE)

    def prompt(file, name="router", text="Name the queue.", **keys):
        suite = {"suite": "../" * file.count("/") + "suite.yaml"}
        usual = {"name": name, "changelog": "Reworded.", "model": "claude-haiku-4-5", "evaluation": suite}
        return write(f"prompts/{file}", usual | {"template": text} | keys)

    return prompt


def published(ran):
    assert ran.code == 0, ran.err
    return [f"{row['name']}@{row['version']}" for row in ran.json["versions"] if row["changed"]]


def sync(cli, *options):
    return cli("sync", "prompts", "--json", *options)


@on_both_databases
def test_layers_and_lower_versions_go_first_and_a_second_run_changes_nothing(api, cli, prompt):
    prompt("a.yaml", "answer", includes=["tone"])
    prompt("z.yaml", "tone", "Be brief.")
    prompt("router/v10.yaml", text="Ten.", version="1.10.0")
    prompt("router/v9.yaml", text="Nine.", version="1.9.0")
    Path("prompts/router/latest.yaml").symlink_to("v10.yaml")

    order = published(sync(cli))

    assert [ref for ref in order if "router" in ref] == ["router@1.9.0", "router@1.10.0"]
    assert [ref for ref in order if "router" not in ref] == ["tone@1.0.0", "answer@1.0.0"]
    log = api.get("/v1/log")
    assert published(sync(cli)) == []
    assert api.get("/v1/log") == log
    assert api.get("/v1/version", ref="answer@1.0.0")["about"]["layers"][0]["version"] == "1.0.0"


def test_a_changed_layer_makes_a_new_version_of_an_unnumbered_file_and_leaves_a_numbered_one(api, cli, prompt):
    prompt("tone.yaml", "tone", "Be brief.")
    prompt("answer.yaml", "answer", includes=["tone"])
    prompt("router.yaml", includes=["tone"], version="1.0.0")
    sync(cli)
    prompt("tone.yaml", "tone", "Be kind.")
    prompt("exact.yaml", "exact", includes=["tone@1.0.1"])

    assert set(published(sync(cli))) == {"tone@1.0.1", "answer@1.0.1", "exact@1.0.0"}
    assert published(sync(cli)) == []


@on_both_databases
def test_an_edited_version_is_refused_and_nothing_else_is_published(api, cli, prompt):
    prompt("router.yaml", version="1.0.0")
    sync(cli)
    log = api.get("/v1/log")
    prompt("a.yaml", "answer")
    prompt("router.yaml", text="Edited.", version="1.0.0")

    ran = sync(cli)

    assert (ran.code, api.get("/v1/log")) == (1, log)
    assert "prompts/router.yaml:9: router 1.0.0 is already published with other content" in ran.err


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"text": "{{ open"}, "not valid Jinja"),
        ({"includes": ["absent"]}, "cannot include absent@latest"),
        ({"evaluation": {"suite": "absent.csv"}}, "absent.csv: cannot be read"),
        ({"name": "answer"}, "neither has a `version`"),
    ],
)
def test_one_bad_file_means_that_nothing_is_published(api, cli, prompt, keys, cause):
    prompt("a.yaml", "answer")
    prompt("z.yaml", **keys)

    ran = sync(cli)

    assert (ran.code, api.get("/v1/log")) == (1, [])
    assert cause in ran.err


@on_both_databases
def test_the_route_publishes_all_or_none(api):
    versions = [
        {"name": "router", "version": "1.0.0", "content": {"messages": [{"role": "user", "content": text}]}}
        for text in ("One.", "Another.")
    ]

    assert api.request("POST", "/v1/syncs", {"versions": versions}, by="author").status_code == 409
    assert api.get("/v1/log") == []


def test_a_dry_run_prints_the_plan_and_changes_nothing(api, cli, prompt):
    prompt("router.yaml")

    ran = cli("sync", "prompts", "--dry-run", "--release")

    assert "Would publish router 1.0.0 from prompts/router.yaml.\nWould release router 1.0.0." in ran.out
    assert api.get("/v1/log") == []


def test_a_deleted_file_deletes_nothing(api, cli, prompt):
    prompt("a.yaml", "answer")
    file = prompt("router.yaml")
    sync(cli)
    file.unlink()

    assert published(sync(cli)) == []
    assert api.get("/v1/version", ref="router@latest")["deprecated"] is None


def test_a_version_keeps_its_commit(api, cli, prompt):
    prompt("router.yaml")
    git = ["git", "-c", "user.name=author", "-c", "user.email=author@example.com", "-c", "commit.gpgsign=false"]
    for arguments in (["init", "-q"], ["add", "prompts"], ["commit", "-qm", "Add the router"]):
        subprocess.run([*git, *arguments], check=True)

    sync(cli)

    head = subprocess.check_output(["git", "rev-parse", "HEAD"], text=True).strip()
    assert api.get("/v1/version", ref="router@1.0.0")["about"]["commit"] == head


def test_a_merge_is_released_once_and_its_writer_cannot_approve(service, cli, prompt):
    prompt("v1.yaml", version="1.0.0")
    prompt("v2.yaml", text="Reworded.", version="1.0.1")
    prompt("tone.yaml", "tone", evaluation={})

    started, layer = sync(cli, "--release", "--on-behalf-of", "reviewer").json["releases"]

    assert (started["version"], layer["skipped"]) == ("1.0.1", "it has no suite")
    service.until(started["id"], "review")
    assert service.request("POST", f"/v1/releases/{started['id']}/approve", by="reviewer").status_code == 403
    service.act(started["id"], "reject", by="admin", reason="no")
    assert sync(cli, "--release").json["releases"] == [layer]


def test_a_blocked_version_is_released_again_once_its_suite_changes(service, cli, prompt, write):
    prompt("router.yaml")
    write("prompts/suite.yaml", {"cases": [{"input": "say billing", "checks": [{"equals": "other"}]}]})
    service.until(sync(cli, "--release").json["releases"][0]["id"], "blocked")
    assert sync(cli, "--release").json["releases"] == []

    write("prompts/suite.yaml", SUITE)

    service.until(sync(cli, "--release").json["releases"][0]["id"], "review")


def test_a_release_that_must_wait_fails_the_run_and_starts_on_the_next(api, cli, prompt):
    prompt("router.yaml")
    first = sync(cli, "--release").json["releases"][0]["id"]
    prompt("router.yaml", text="Reworded.")

    held = sync(cli, "--release")
    api.act(first, "abort")

    assert (held.code, "already has an open release" in held.err) == (1, True)
    assert sync(cli, "--release").json["releases"][0]["version"] == "1.0.1"


def test_policies_are_set_only_when_an_admin_asks(api, cli, prompt, write):
    prompt("router.yaml")
    write("prompts/policy.yaml", {"review": {"approvals": 0}})
    admin = ("--token", api.tokens["admin"])

    assert (sync(cli, "--policies").code, api.get("/v1/log")) == (1, [])
    assert sync(cli, *admin).json["unapplied_policies"] == ["prompts/policy.yaml"]
    assert [sync(cli, "--policies", *admin).json["policies"] for _ in range(2)] == [["router"], []]
    assert api.get("/v1/policies/router")["review"]["approvals"] == 0


@pytest.mark.parametrize("limits", [{"prefix": "support/"}, {"env": "dev"}])
def test_a_limited_token_cannot_sync_past_its_limits(api, cli, prompt, limits):
    prompt("router.yaml")

    assert sync(cli, "--release", "--token", api.token("ci", "author", **limits)).code == 1
    assert api.get("/v1/log") == []


def test_a_construct_that_is_now_refused_is_a_warning_only_once_published(api, cli, prompt, monkeypatch):
    prompt("router.yaml", text="{{ queues.pop() }}")
    with monkeypatch.context() as before:
        before.setitem(ALLOWED["method"], "pop", linear)
        assert published(sync(cli)) == ["router@1.0.0"]

    prompt("tone.yaml", "tone", "Be brief.")
    assert published(sync(cli)) == ["tone@1.0.0"]

    prompt("router.yaml", text="Now {{ queues.pop() }}")
    refused = cli("sync", "prompts")
    assert refused.code == 1
    assert 'no method named "pop"' in refused.err


@pytest.mark.parametrize("version", [None, "1.0.0"])
def test_another_vendors_id_needs_a_provider_unless_the_content_is_published(api, cli, prompt, version):
    keys = {"model": "us.anthropic.claude-haiku-4-5-20251001-v1:0", "version": version}
    file = prompt("router.yaml", **keys)
    for command in (["lint", file], ["publish", file], ["sync", "prompts"]):
        refused = cli(*command)
        assert (refused.code, "`provider: bedrock`" in refused.err) == (1, True)

    prompt("router.yaml", **keys, provider="openai")
    assert published(sync(cli)) == ["router@1.0.0"]
    prompt("router.yaml", **keys)
    assert published(sync(cli)) == []

    prompt("router.yaml", text="Reworded.", **keys | {"version": version and "1.0.1"})
    assert "`provider: bedrock`" in cli("sync", "prompts").err


def test_lint_only_warns_of_what_an_export_holds(api, cli, prompt, monkeypatch):
    prompt("router.yaml", model="o3", parameters={"temperature": 0})
    with monkeypatch.context() as before:
        before.setattr("domain.prompts.lint.acceptance.refusals", lambda *_: [])
        assert published(sync(cli)) == ["router@1.0.0"]
    assert cli("export", "out").code == 0

    for path in ("out", "out/router/1.0.0.yaml"):
        linted = cli("lint", path)
        assert (linted.code, "warning: o3 is a reasoning model" in linted.out) == (0, True), linted
    assert cli("lint", "prompts").code == 1
