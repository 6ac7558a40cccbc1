"""Tests converting Prompty and GitHub Models files."""

from pathlib import Path

import pytest

from domain.evals.checks import TimedReply
from formats.manifests.read import load_manifest
from formats.suites.reader import load_suite
from promptramp._core.replies import Reply

PROMPTY = """\
---
name: Parcel Help
model:
  api: chat
  configuration: {type: azure_openai, azure_deployment: gpt-4o, azure_endpoint: "https://hush.example", api_key: hush}
  parameters: {max_tokens: 50, extra_headers: {x-key: hush}}
inputs:
  depot: {type: string, default: North}
sample: {question: "Where is it?"}
---
system:
You work at {{depot}}.

{% for turn in history %}
{{turn.role}}:
{{turn.content}}
{% endfor %}

# User:
{{question}}
"""
NEWER_PROMPTY = """\
---
model:
  id: claude-haiku-4-5
  connection: {kind: key, apiKey: hush}
  options: {maxOutputTokens: 50}
inputs: [{name: earlier, kind: thread}, {name: code, kind: string, example: "010"}]
outputs: [{name: weight, kind: float, required: true}]
tools:
  - {name: track, kind: function, parameters: [{name: code, kind: string, required: true}]}
  - {name: depot, kind: mcp, connection: {endpoint: hush}}
---
Weigh parcels.
{{earlier}}
user:
{{code}}
"""
GITHUB = """\
name: Parcel Status
model: openai/gpt-4o
modelParameters: {maxTokens: 20, topP: 1}
messages:
  - {role: user, content: "Status of {{parcel-id}}, as {# or {{ lang }}"}
testData:
  - {parcel-id: 010, lang: en, ending: a.b}
evaluators:
  - {name: opens, string: {startsWith: Parcel}}
  - {name: closes, string: {endsWith: "{{ending}}"}}
  - {name: quotes, string: {contains: "{{parcel-id}}"}}
"""


def test_a_prompty_file_becomes_a_manifest_that_renders(cli, write):
    write("help.prompty", PROMPTY)
    write("vars.json", {"question": "Why?", "history": [{"role": "assistant", "content": "Hello"}]})

    assert cli("import", "help.prompty").code == 0

    rendered = cli("render", "help.yaml", "--vars", "vars.json", "--json").json
    assert (rendered["name"], rendered["model"], rendered["parameters"]) == (
        "parcel-help",
        "gpt-4o",
        {"max_tokens": 50},
    )
    assert [tuple(message.values()) for message in rendered["messages"]] == [
        ("system", "You work at North."),
        ("assistant", "Hello"),
        ("user", "Why?"),
    ]
    assert load_suite(Path("help.cases.jsonl")).cases[0].vars == {"question": "Where is it?"}


def test_a_newer_prompty_file_keeps_its_outputs_tools_and_thread(cli, write):
    cli("import", write("weigh.prompty", NEWER_PROMPTY))

    manifest = load_manifest(Path("weigh.yaml"))
    assert manifest.content.output_schema["properties"] == {"weight": {"type": "number"}}
    assert [(tool.name, tool.input_schema["required"]) for tool in manifest.content.tools] == [("track", ["code"])]
    assert manifest.content.messages[1].placeholder == "earlier"
    assert load_suite(manifest.suite, manifest.content).cases[0].vars == {"code": "010"}


@pytest.mark.parametrize(
    ("source", "keys"),
    [(PROMPTY, ["azure_endpoint", "api_key", "extra_headers"]), (NEWER_PROMPTY, ["connection", "depot"])],
)
def test_endpoints_and_credentials_are_left_out_and_the_report_says_so(cli, write, source, keys):
    report = cli("import", write("p.prompty", source), "--out", "out").out

    assert "hush" not in report + "".join(file.read_text() for file in Path("out").iterdir())
    assert all(f'"{key}" was left out' in report for key in keys)


@pytest.mark.parametrize(
    ("output", "passes"), [("PARCEL 010: A.B", True), ("parcel 010: axb", False), ("parcel 8 a.b", False)]
)
def test_github_evaluators_pass_what_they_pass_there(cli, write, output, passes):
    cli("import", write("status.prompt.yml", GITHUB))

    suite = load_suite(load_manifest(Path("status.yaml")).suite)
    grades = [check.grade(TimedReply(Reply(output), 0, 0)).passed for check in suite.cases[0].all_checks(suite.checks)]
    assert (len(grades), all(grades)) == (3, passes)


def test_a_github_prompt_is_evaluated_with_its_test_data(cli, write, model):
    cli("import", write("status.prompt.yml", GITHUB.replace("openai/gpt-4o", "anthropic/claude-haiku-4-5")))
    model.answer = lambda _: "Parcel 010 is at a.b"

    assert cli("eval", "status.yaml", "--json").json["passed"] == 1
    assert "Status of 010, as {# or en" in str(model.requests)


def test_an_evaluator_with_no_equivalent_is_refused_by_name_and_line_until_it_is_left_out(cli, write):
    file = write("status.prompt.yml", GITHUB + "  - {name: close enough, uses: github/similarity}\n")

    assert 'status.prompt.yml:12: the evaluator "close enough" (github/similarity)' in cli("import", file).err
    assert not Path("status.yaml").exists()
    assert '"close enough" was left out' in cli("import", file, "--leave-out", "close enough").out


@pytest.mark.parametrize(
    ("file", "text", "cause"),
    [
        ("p.prompty", "user:\nHello", "p.prompty:1: a Prompty file starts with"),
        ("p.prompty", "---\nmodel: [1]\n---\nHello", "p.prompty:2: model must be"),
        ("p.prompty", "---\n---\nuser:\n\nOne\n{{ a | nope }}", 'p.prompty:6: there is no filter named "nope"'),
        ("p.prompty", "---\n---\n{{ m.role }}:\nHello", "p.prompty:3: messages made by a template"),
        ("p.prompty", "---\ntemplate: mustache\n---\n{{#a}}x{{/a}}", "p.prompty:4: this Mustache tag"),
        ("p.prompt.yml", "messages:\n- {role: user}", 'p.prompt.yml:2: "content" is missing'),
        ("p.prompt.yml", "responseFormat: json_schema\njsonSchema: '{'", "p.prompt.yml:2: jsonSchema must be"),
    ],
)
def test_a_bad_file_is_refused_with_its_line_and_nothing_is_written(cli, write, file, text, cause):
    ran = cli("import", write(file, text), "--out", "out")

    assert (ran.code, cause in ran.err, Path("out").exists()) == (1, True, False), ran.err


def test_converting_never_overwrites(cli, write):
    write("help.yaml", "mine")

    assert cli("import", write("help.prompty", PROMPTY)).code == 1
    assert (Path("help.yaml").read_text(), Path("help.cases.jsonl").exists()) == ("mine", False)
