"""Tests the commands for writing, publishing and inspecting versions."""

import os
import subprocess
import sys
from pathlib import Path

from tests.support.story import NAME


def write(text, name="p.yaml"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def test_what_init_writes_is_clean_and_renders_with_no_service(cli):
    assert "promptramp release prompt.yaml --wait" in cli("init").out
    assert cli("lint", ".").out == "3 files: 0 errors, 0 warnings.\n"
    rendered = cli("render", "prompt.yaml", "--var", "ticket=a=b", "--json").json
    assert (rendered["name"], rendered["messages"][-1]) == (NAME, {"role": "user", "content": "a=b"})


def test_init_says_what_its_policy_captures_and_may_cost(cli):
    priced, unpriced = cli("init", "a").out, cli("init", "b", "--model", "llama3:8b").out
    assert "inputs and replies of 50% of calls" in priced
    assert "about $0.70 for 1,000 short replies. It stops at 2,000 calls or $2 a day." in priced
    assert ("llama3:8b is sent" in unpriced, "no cap in dollars holds" in unpriced) == (True, True)
    assert list(cli("init", "c", "--json").json) == ["name", "files"]


def test_init_never_overwrites(cli):
    write("mine", "policy.yaml")
    assert (cli("init").code, os.listdir(), Path("policy.yaml").read_text()) == (1, ["policy.yaml"], "mine")  # noqa: PTH208


def test_errors_fail_lint_and_warnings_do_not(cli):
    assert cli("lint", write("name: a\ntemplate: Hi")).code == 0
    failed = cli("lint", write("name: a\ntemplate: Hi\nownr: x"), "gone.yaml", "--json")
    assert (failed.code, failed.json["errors"]) == (1, 2)
    assert 'p.yaml:3: "ownr" is not a known key. Did you mean "owner"?' in failed.err


def test_a_flag_is_read_as_its_type_and_overrides_the_file(cli):
    write("name: a\ntemplate: '{{ n + 1 }} {{ who }}'\nvariables: {n: int, who: string}")
    write('{"n": 1, "who": "me"}', "vars.json")
    assert cli("render", "p.yaml", "--vars", "vars.json", "--var", "n=41").out == "system:\n  42 me\n"
    assert cli("render", "p.yaml", "--var", "n").code == 2


def test_text_reads_the_same_under_any_locale():
    write("name: a\ntemplate: Größe {{ q }}")
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "promptramp", "render", "p.yaml", "--var", "q=é", "--json"]
    ran = subprocess.run(command, env=os.environ | locale, capture_output=True, check=True)
    assert rb"Gr\u00f6\u00dfe \u00e9" in ran.stdout


def test_diff_marks_words_and_names_the_bump(cli, api):
    cli("publish", write("name: a\ntemplate: Name the queue."))
    assert cli("diff", "a@latest", write("name: a\ntemplate: Name the {{ team }}.")).out.splitlines() == [
        "From a@1.0.0 to p.yaml is a major change.",
        '  major: the required variable "team" is new',
        "  patch: the wording changed",
        "",
        "system:",
        "  Name the [-queue-]{+{{ team }}+}.",
    ]


def test_an_include_is_frozen_when_it_is_published(cli, api):
    layer = write("name: tone\nowner: brand\ntemplate: Be kind.", "tone.yaml")
    assert "Publish a layer before" in cli("publish", write("name: a\nincludes: [tone]\ntemplate: Sort.")).err
    cli("publish", layer), cli("publish", "p.yaml")
    cli("publish", write("name: tone\nchangelog: Curt.\ntemplate: Be curt.", layer))
    assert "system (from tone@1.0.0):\n  Be kind." in cli("show", "a@latest").out
    assert "a@1.0.0, which includes the older 1.0.0" in cli("show", "tone").out
    Path(layer).unlink()
    assert cli("render", "p.yaml").out.startswith("system:\n  Be curt.")


def test_a_version_keeps_the_commit_that_holds_its_file(cli, api):
    def git(*arguments):
        identity = ["-c", "user.name=author", "-c", "user.email=author@example.com", "-c", "commit.gpgsign=false"]
        return subprocess.run(["git", *identity, *arguments], capture_output=True, check=True, text=True).stdout

    git("init"), git("add", write("name: a\ntemplate: One.")), git("commit", "-m", "Add a prompt")
    cli("publish", "p.yaml"), cli("publish", write("name: a\nchangelog: Two.\ntemplate: Two."))
    assert [v["about"]["commit"] for v in cli("versions", "a", "--json").json] == [
        git("rev-parse", "HEAD").strip(),
        None,
    ]


def test_list_and_deprecate(cli, api):
    api.pin("1.0.0", tags=["support"]), api.publish(name="other")
    release = api.release("1.0.1", tags=["support"])
    assert f"Its release {release} was aborted" in cli("deprecate", f"{NAME}@1.0.1", "--reason", "wrong").out
    assert [(p["name"], p["latest"]) for p in cli("list", "--tag", "support", "--json").json] == [(NAME, "1.0.0")]
    assert "DEPRECATED: wrong" in cli("versions", NAME).out


def test_show_gives_the_gates_verdict(cli, service):
    service.until(service.release("1.0.0"), "review")
    assert "gate         pass: 1 of 1 case passed" in cli("show", f"{NAME}@1.0.0").out


def test_a_newer_lint_error_stops_only_content_that_is_new(cli, api):
    body = {"model": "o3", "parameters": {"temperature": 0}, "messages": [{"role": "system", "content": "Hi"}]}
    path = write(f"name: {NAME}\nmodel: o3\nparameters: {{temperature: 0}}\ntemplate: Hi")
    assert "refuses temperature" in cli("publish", path).err
    assert api.post("/v1/syncs", {"versions": [{"name": NAME, "content": body}], "dry_run": True})["refusals"]
    assert not api.post("/v1/syncs", {"versions": [{"name": NAME, "content": body}], "exported": [0]})["refusals"]
    assert "already published" in cli("publish", path).out
