"""Tests `promptramp export` and its offline check."""

import json
import re
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.marks import on_both_databases
from tests.support.service import SUITE, Service
from tests.support.story import NAME, content

ROOT = Path(__file__).parents[2]


@pytest.fixture
def other(tmp_path):
    with closing(Service(f"sqlite:///{tmp_path}/other.db")) as service:
        yield service


def contents_of(service):
    events = [event for event in service.get("/v1/log") if event["type"] in ("version.published", "policy.set")]
    found = {(e["prompt"], e["data"].get("version")): e["data"].get("serial") or e["data"]["policy"] for e in events}
    versions = (service.get("/v1/version", ref=f"{name}@{number}") for name, number in found if number)
    return found, {(v["name"], v["version"]): (v["hash"], v["suite"] and v["suite"]["hash"]) for v in versions}


def move(cli, to):
    exported = cli("export", "out")
    assert exported.code == 0, exported.err
    synced = cli("sync", "out", "--policies", "--url", to.url, "--token", to.tokens["admin"])
    assert synced.code == 0, synced.err


@on_both_databases
def test_an_export_reads_back_to_the_same_hashes_integers_and_policies(api, other, cli, stub):
    odd = {
        "cases": [
            {"id": "010", "vars": {"expected": "no", "n": 1.5}, "input": "a\r\nb", "checks": [{"equals": "1.10"}]}
        ]
    }
    api.publish("1.2.0", changelog="")
    api.publish("1.1.0", body=content("{{ ticket }}", variables=[{"name": "ticket"}]), suite=odd)
    api.publish("1.2.0", suite=odd)
    api.publish("1.0.0", "answer", content("Wording of 1.2.0."), None, layers=[{"name": NAME, "version": "1.2.0"}])
    api.policy(review={"approvals": 2})
    api.policy("not/published/yet")
    stub.add("Tone", "Be {{a-b}}.", version=4, config={"seed": "010"}, createdAt="2025-03-01T10:00:00Z")
    stub.add("greet", "Hi. @@@langfusePrompt:name=Tone|version=4@@@")
    cli("import", "langfuse")

    move(cli, other)

    assert contents_of(other) == contents_of(api)
    assert cli("export", "out", "--check").code == 0
    assert len(list(Path("out/.earlier-suites").iterdir())) == 1
    assert not [row for row in cli("sync", "out", "--json").json["versions"] if row["changed"] or row["notes"]]


def test_a_value_that_only_looks_like_a_files_name_is_exported_as_data(api, other, cli):
    body = content("{{ photo }}", variables=[{"name": "photo", "type": "content"}])
    suite = {"cases": [{"id": "a", "vars": {"photo": {"file": "notes.txt"}}, "checks": [{"contains": "x"}]}]}
    api.publish("1.0.0", body=body, suite=suite)

    move(cli, other)

    assert cli("export", "out", "--check").code == 0
    first, second = (
        [event["data"]["suite"]["hash"] for event in service.get("/v1/log") if event["type"] == "suite.recorded"]
        for service in (api, other)
    )
    assert first == second != []


def test_no_prompt_name_escapes_the_folder_or_collides_with_another(api, other, cli):
    for name in ("a", "a/1.0.0.yaml", "a/policy.yaml", "log.jsonl", "a..", "node_modules/a", "con"):
        api.publish(name=name, suite=SUITE if name == "a" else None)
    api.publish("1.0.1-RC", "a")
    api.publish("1.0.1-rc", "a")
    api.policy("a", review={"approvals": 2})
    before = set(Path().iterdir())

    move(cli, other)

    assert {path.name for path in set(Path().iterdir()) - before if ".db" not in path.name} == {"out"}
    assert len({str(path).lower() for path in Path("out").rglob("*")}) == len(list(Path("out").rglob("*")))
    assert contents_of(other) == contents_of(api)


@pytest.mark.parametrize(
    ("file", "change", "cause"),
    [
        ("log.jsonl", lambda text: text.replace('"author"', '"someone"', 1), "log.jsonl:1: event 1 does not match"),
        ("log.jsonl", lambda text: text.partition("\n")[2], "log.jsonl:1: event 1 should be here"),
        ("log.jsonl", lambda text: text[:-20], "log.jsonl:4: not an event"),
        ("log.jsonl", lambda text: "".join(text.splitlines(True)[:2]), "which is cut short"),
        (f"{NAME}/1.0.0.yaml", lambda text: text.replace("Wording", "Edited"), "1.0.0.yaml: is not what the log has"),
    ],
)
def test_the_offline_check_finds_a_change(api, cli, monkeypatch, file, change, cause):
    api.publish("1.0.0")
    api.publish("1.0.1")
    cli("export", "out")
    monkeypatch.delenv("PROMPTRAMP_URL")
    Path("out", file).write_text(change(Path("out", file).read_text()))

    ran = cli("export", "out", "--check")

    assert (ran.code, cause in ran.err) == (1, True), ran.err


def test_the_documented_recipe_and_the_base_install_reach_the_services_head(api, cli):
    api.pin(changelog="Größe 😀 \u2028")
    cli("export", "backup")
    recipe = re.search(r"```python\n(.*?)```", (ROOT / "docs/git.md").read_text(), re.DOTALL)[1]
    absent = "import sys; sys.modules.update(dict.fromkeys(['sqlalchemy', 'fastapi', 'temporalio', 'numpy']))"
    command = f"{absent}; from cli.main import run; run(['export', 'backup', '--check'])"

    for program in (recipe, command):
        assert api.get("/v1/verify")["head"] in subprocess.check_output([sys.executable, "-c", program], text=True)


def test_an_export_never_overwrites_and_a_failure_leaves_nothing(api, cli, write):
    write("taken/notes.json", {"mine": True})
    before = set(Path().iterdir())

    assert cli("export", "taken").code == 1
    assert cli("export", "out", "--token", api.token("team", "viewer", prefix="support/")).code == 1
    assert (set(Path().iterdir()), json.loads(Path("taken/notes.json").read_text())) == (before, {"mine": True})
