"""Tests `promptramp import` from Langfuse."""

from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cli.core.http import Api
from domain.interop.langfuse.prompts import Project, SourcePrompt
from domain.interop.langfuse.serving import prompt_of
from domain.lifecycle.state import Version
from domain.prompts.compatibility import changes_between, least_bump
from domain.prompts.lint import faults
from promptramp._core.rendering import Renderer
from tests.support.langfuse import compiled, stored
from tests.support.marks import on_both_databases
from tests.support.story import content

VALUES = {"q": "use {{q}} \\1 <b>", "größe": 7, "none": "N", "self": "S", "order-id": "A7", "current_date": "today"}
PIECES = [
    "{",
    "}",
    "{{",
    "}}",
    "{%",
    "%}",
    "{#",
    "#}",
    " ",
    "\n",
    "\r\n",
    "\t",
    '"',
    "\\",
    "-",
    "q",
    "{% raw %}",
    "{{}}",
]
TEXTS = st.lists(st.sampled_from([*PIECES, "{{ q }}", *(f"{{{{{name}}}}}" for name in VALUES)]), max_size=12).map(
    "".join
)


def imported(cli, *options):
    return [
        (row["name"], row["version"], row["status"])
        for row in cli("import", "langfuse", "--json", *options).json["versions"]
    ]


@settings(max_examples=500)
@given(TEXTS)
def test_any_text_renders_as_langfuse_compiles_it_here_and_through_its_client(text):
    from langfuse.model import TemplateParser

    prompt = SourcePrompt(**stored("p", text))
    body, about, *_ = Project([prompt]).convert(prompt)
    values = {variable.name: "?" for variable in body.variables if variable.required and not variable.alias} | VALUES
    expected, version = (
        TemplateParser.compile_template(text, values),
        Version.model_construct(content=body, about=about),
    )

    assert faults(body) == []
    assert Renderer(body.model_dump(mode="json")).render(values, date.min)[0]["content"] == expected
    assert TemplateParser.compile_template(prompt_of(version, version), values) == expected


def test_a_chat_prompt_renders_side_by_side_with_langfuse(api, cli, stub, langfuse):
    messages = [
        {"role": "system", "content": 'Reply as {"a": {"b": 1}} or {{"c": 2}} {# {% {{ your name here }}'},
        {"type": "placeholder", "name": "history"},
        {"role": "user", "content": "{{ q }} for {{order-id}} {{"},
    ]
    row = stub.add("Support/Chat Bot", messages, labels=["production"])
    values = {"q": "{{order-id}}", "order-id": "A7", "history": [{"role": "user", "content": "Hello"}]}
    cli("import", "langfuse", "--pin-labels", "--token", api.tokens["admin"])

    with api.client() as client:
        assert client.get("support/chat-bot").render(**values) == compiled(row, **values)
    assert langfuse.get_prompt("Support/Chat Bot", type="chat").compile(**values) == compiled(row, **values)


@on_both_databases
def test_each_version_keeps_its_integer_and_history_and_is_numbered_by_its_change(api, cli, stub):
    stub.add(
        "router", "Route.", createdBy="writer", createdAt="2025-03-01T10:00:00.000Z", commitMessage="Start", tags=["a"]
    )
    stub.add("router", "Route.")
    stub.add("router", "Route.", version=5, config={"model": "gpt-4o", "temperature": 0})
    stub.add("router", "Route {{ticket}}.")

    assert [number for _, number, _ in imported(cli)] == ["1.0.0", "1.0.1", "1.1.0", "2.0.0"]
    versions = api.get("/v1/versions", prompt="router")
    first = versions[0]["about"]
    assert [version["about"]["imported"]["version"] for version in versions] == [1, 2, 5, 6]
    assert (first["written_by"], first["changelog"], first["tags"]) == ("writer", "Start", ["a"])
    assert (first["imported"]["created_at"], versions[0]["author"]) == ("2025-03-01T10:00:00Z", "author")


def test_includes_are_copied_in_and_named_as_layers(api, cli, stub):
    stub.add("a", "A @@@langfusePrompt:name=b|label=production@@@!")
    stub.add("b", "B @@@langfusePrompt:name=c|version=1@@@", labels=["production"])
    stub.add("b", "Not this.")
    stub.add("c", "C {{x}}")

    report = cli("import", "langfuse").out

    version = api.get("/v1/version", ref="a@1.0.0")
    assert version["content"]["messages"][0]["content"] == "A B C {{x}}!"
    assert [(layer["name"], layer["via"]) for layer in version["about"]["layers"]] == [("b", None), ("c", "b")]
    assert 'the include of b by the label "production" is fixed at its version 1' in report


@pytest.mark.parametrize(
    ("prompt", "cause"),
    [
        ("@@@langfusePrompt:name=odd|version=1@@@", "form a cycle"),
        ("@@@langfusePrompt:name=absent|version=1@@@", "no such text prompt"),
        ([{"role": "tool", "content": "1"}], 'the role "tool"'),
        ([{"role": "user", "content": [{"type": "image"}]}], "is not a role with text"),
        ("Card 4111 1111 1111 1111", "--allow-in-text card_number"),
        ("a\0b", "NUL"),
    ],
)
def test_what_cannot_carry_over_is_listed_and_the_rest_is_imported(api, cli, stub, prompt, cause):
    stub.add("odd", prompt)
    stub.add("plain", "Hello.")

    ran = cli("import", "langfuse")

    assert (ran.code, cause in ran.out, "odd, version 1" in ran.err) == (1, True, True), ran.out
    assert [row["name"] for row in api.get("/v1/prompts")] == ["plain"]


def test_endpoints_and_credentials_are_left_out_and_reported(api, cli, stub):
    tool = {"type": "function", "function": {"name": "f", "parameters": {"properties": {"password": {}}}}}
    stub.add("p", "Hi.", config={"api_key": "hush", "llm": {"baseURL": "hush"}, "max_tokens": 5, "tools": [tool]})

    report = cli("import", "langfuse").out

    assert "hush" not in report + str(api.get("/v1/log"))
    assert all(f"config.{key} was left out" in report for key in ("api_key", "llm.baseURL"))
    body = api.get("/v1/version", ref="p@latest")["content"]
    assert (body["parameters"]["max_tokens"], body["tools"][0]["input_schema"]) == (5, tool["function"]["parameters"])


def test_it_pages_and_retries(api, cli, stub):
    for number in range(5):
        stub.add(f"p{number}", "Hello.")
    stub.failures = [429, 503, None, 500, None, None, 429]

    assert [status for *_, status in imported(cli)] == ["imported"] * 5


@pytest.mark.parametrize(
    ("failures", "cause"), [([503] * 20, "it answered 503, 8 times"), ([None, 401], "answered 401")]
)
def test_an_outage_or_a_wrong_key_ends_it_with_the_cause(api, cli, stub, failures, cause):
    stub.add("p", "Hello.")
    stub.failures = failures

    ran = cli("import", "langfuse")

    assert (ran.code, cause in ran.err, api.get("/v1/log")) == (1, True, [])


def test_it_has_no_default_host(api, cli, stub, monkeypatch):
    monkeypatch.delenv("LANGFUSE_BASE_URL")
    monkeypatch.setattr(
        "cli.operations.langfuse.source.Langfuse._get", lambda *_, **__: pytest.fail("it would have sent its keys")
    )

    assert "Set LANGFUSE_BASE_URL" in cli("import", "langfuse").err


def test_an_import_resumes_where_the_last_one_stopped(api, cli, stub):
    stub.add("p", "One.")
    imported(cli)
    stub.add("p", "Two {{x}}.")
    plan = imported(cli, "--dry-run")

    assert plan == imported(cli) == [("p", "1.0.0", "unchanged"), ("p", "2.0.0", "imported")]
    assert [status for *_, status in imported(cli)] == ["unchanged"] * 2
    assert len(api.get("/v1/log")) == 2


def test_an_import_that_is_interrupted_skips_no_version(api, cli, stub, monkeypatch):
    for text in ("One.", "Two.", "Three."):
        stub.add("p", text)
    post = Api.post

    def and_then_go_down(*arguments):
        post(*arguments)
        api.stop("api")

    with monkeypatch.context() as patch:
        patch.setattr(Api, "post", and_then_go_down)
        assert "Run this again to go on" in cli("import", "langfuse").err
    api.start_api()

    assert [status for *_, status in imported(cli)] == ["unchanged", "imported", "imported"]


def test_a_served_version_whose_include_has_moved_is_reported_and_not_pinned(api, cli, stub):
    old = stub.add("tone", "Old.", labels=["live"])
    for labels in ([], ["production"]):
        stub.add("p", "@@@langfusePrompt:name=tone|label=live@@@ Go.", labels=labels)
    imported(cli)
    stub.add("tone", "New.", labels=[old["labels"].pop()])

    rows = imported(cli, "--pin-labels", "--token", api.tokens["admin"])

    assert ([status for name, _, status in rows if name == "p"], api.get("/v1/pins")) == (["unchanged", "refused"], [])


def test_an_alias_is_part_of_the_contract():
    plain, aliased = (content("{{ a }}", variables=[{"name": "a", "alias": alias}]) for alias in (None, "a-1"))

    assert [least_bump(changes_between(*pair)) for pair in ((plain, aliased), (aliased, plain))] == ["minor", "major"]


def test_an_integer_is_never_given_twice(api, cli, stub):
    api.publish(name="p")
    stub.add("p", "From there.")
    was = {"imported": {"name": "p", "version": 1, "type": "text"}, "changelog": "Imported."}
    body = {"name": "p", "content": content().model_dump(mode="json"), "about": was}

    assert imported(cli) == [("p", None, "refused")]
    assert "cannot keep the number 1" in api.request("POST", "/v1/versions", body).json()["detail"]


def test_labels_become_pins_only_when_an_admin_asks_and_are_logged_as_overrides(api, cli, stub):
    stub.add("p", "One.", labels=["production"])
    stub.add("p", "Two.", labels=["staging", "tenant-a", "latest"])
    admin = ("--token", api.tokens["admin"])

    assert (cli("import", "langfuse", "--pin-labels").code, api.get("/v1/log")) == (1, [])
    cli("import", "langfuse", *admin)
    assert api.get("/v1/pins") == []
    report = cli("import", "langfuse", "--pin-labels", *admin).out

    pins = [
        (e["data"]["env"], e["data"]["version"], e["override"]) for e in api.get("/v1/log") if e["type"] == "pin.set"
    ]
    assert pins == [("prod", "1.0.0", True), ("staging", "1.0.1", True)]
    assert 'label "tenant-a": not pinned' in report


def test_a_later_import_does_not_undo_a_release_made_here(api, cli, stub):
    stub.add("p", "One.", labels=["production"])
    imported(cli)
    api.pin("1.1.0", "p")

    imported(cli, "--pin-labels", "--token", api.tokens["admin"])

    assert api.serves(name="p")["version"] == "1.1.0"


def test_the_export_file_is_read_in_any_order_and_a_bad_row_is_named(api, cli, write):
    write("good.json", [stored("p", "Two.", 2, config=None, commitMessage=None), stored("p", "One.")])
    write("bad.json", '[\n{"name": "q", "version": "first", "type": "text", "prompt": ""}]')

    assert [row["version"] for row in cli("import", "good.json", "--json").json["versions"]] == ["1.0.0", "1.0.1"]
    assert cli("import", "bad.json").err.startswith("bad.json:2: version")
