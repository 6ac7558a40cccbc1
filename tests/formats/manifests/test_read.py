"""Tests reading, linting and writing manifests."""

import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from jsonschema import Draft202012Validator

from cli.operations.init import write_starter
from domain.prompts.content import About
from formats.json_schemas import json_schemas
from formats.manifests.lint_files import lint_paths
from formats.manifests.loader import UnresolvedManifest
from formats.manifests.local_includes import in_order
from formats.manifests.read import load_manifest
from formats.manifests.writer import manifest_text
from formats.parsing.diagnostics import FileError
from formats.parsing.document import parse_document, read_document
from tests.support.contents import CONTENTS, VALUES

TONE = "name: shared/tone\nversion: 1.0.0\nowner: brand\ntemplate: Be {{ tone }}.\nvariables: {tone: {default: kind}}\n"
SHOTS = "name: shots\nversion: 1.0.0\nincludes: [shared/tone]\nexamples: [{input: hi, output: other}]\n"


def write(text, name="p.yaml"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")
    return Path(name)


def load(text):
    return load_manifest(write(text))


def said(*paths, severity="error"):
    return [str(finding) for finding in lint_paths(paths).findings if finding.severity == severity]


def finish(text):
    return UnresolvedManifest.of(parse_document(text, Path("p.yaml"), 1_000_000)).finish(lambda _: None, thorough=False)


@pytest.mark.parametrize(
    "text",
    [
        "name: a\nmessages: [{role: system, content: 'Hi {{ q }}'}]\nmodel: gpt-4o\nparameters: {top_p: 1.0}",
        '{"parameters": {"top_p": "1"}, "model": "gpt-4o", "template": "Hi {{ q }}", "name": "a", "variables": ["q"]}',
        "name: b\nowner: x\nmodel: {name: gpt-4o, provider: openai, top_p: 1}\nsystem_prompt: >-\n  Hi\n  {{ q }}\n",
    ],
)
def test_the_hash_ignores_how_the_file_was_laid_out(text):
    plain = load("name: a\nmodel: gpt-4o\nparameters:\n  top_p: 1\ntemplate: Hi {{ q }}")
    assert load(text).content.hash() == plain.content.hash()


def test_an_unquoted_version_is_quoted_as_it_was_written():
    with pytest.raises(FileError, match=r'p.yaml:2: version: "1.10" is not a semver number'):
        load("name: a\nversion: 1.10\ntemplate: Hi")


def test_defaults_and_examples_keep_text_as_written():
    content = load(
        "name: a\ntemplate: x\nexamples: [{input: {a: 007}, output: 1.50}]\n"
        "variables: [{name: a, type: string, default: 010, choices: [010, 7]}, {name: b, type: number, default: 1.10}]"
    ).content
    assert [(v.default, v.choices) for v in content.variables] == [("010", ("010", "7")), (1.1, None)]
    assert dict(content.examples[0]) == {"input": {"a": "007"}, "output": "1.50"}


def test_lint_reports_every_error_at_once_with_lines():
    path = write(
        "name: Triage\nmodle: gpt-4o\nvariables: [ticket]\nmessages:\n  - role: system\n    content: |\n"
        "      Sort it.\n      {{ ticket_text }}\n      123-45-6789\n    cahce: true\noutput_schema: {type: text}\n"
    )
    assert [line[: line.index(": ") + 22] for line in said(path)] == [
        'p.yaml:1: name: "Triage" is no',
        'p.yaml:2: "modle" is not a kno',
        'p.yaml:8: the template uses "t',
        "p.yaml:9: this looks like a US",
        'p.yaml:10: "messages[0].cahce" ',
        "p.yaml:11: not a valid JSON Sch",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "a manifest is a mapping"),
        ('name: a\ntemplate: Hi\n"[x]": 1', r'p.yaml:3: "\[x\]" is not a known key'),
        ('{"name": "a", "template": "Hi", "\\ud800": 1}', "unicode"),
        ("name: a", "needs `messages`, or a `template`"),
        ("template: Hi", '"name" is missing'),
        ("name: a\ntemplate: Hi\nmessages: [{placeholder: h}]", "not both"),
        ("name: a\ntemplate: Hi\noutput_format: text\noutput_schema: {}", "needs `output_format: json`"),
        ("name: a\ntemplate: Hi\nmodel: a\nconfig: {model: b}", '"model" is also set on line 3'),
    ],
)
def test_a_manifest_that_makes_no_sense_is_refused(text, message):
    with pytest.raises(FileError, match=message):
        load(text)


def test_a_flat_file_finds_its_suite_by_a_bare_name_and_deploys_nothing():
    write("cases: [{id: a, checks: [{equals: a}]}]", "cases_v1.2.yaml")
    path = write("name: a\nmodel: m\ntemplate: Hi\nevaluation: {suite: cases_v1.2}\ntags: {prod: 1.0.0}")
    assert (load_manifest(path).suite, load_manifest(path).about.tags) == (Path("cases_v1.2.yaml"), ())
    assert "p.yaml:5: warning: the mapping of tags (prod) was not applied" in said(path, severity="warning")[0]


def test_a_bare_name_that_fits_two_suites_is_refused():
    write("", "cases.yaml"), write("", "cases.csv")
    with pytest.raises(FileError, match=r"could be cases.yaml or cases.csv"):
        load("name: a\ntemplate: Hi\nevaluation: {suite: cases}")


def test_lint_reads_a_suite_with_the_version_that_names_it():
    suite = write("cases: [{vars: {q: hi}}]", "cases.yaml")
    path = write("name: a\nmodel: m\ntemplate: '{{ q }} {{ r }}'\noutput_format: json\nevaluation: {suite: cases}")
    assert (said(path, suite), len(said(suite))) == ([], 1)
    assert said(path, severity="warning")[0].endswith('lacks the variable "r"')


def test_a_resource_file_maps_onto_the_one_model():
    manifest = load(
        "apiVersion: v1\nkind: Prompt\nmetadata: {name: desk, version: 1.2.0, status: stable, approvers: [Legal]}\n"
        "config: {model: gpt-4o, top_p: 0.9}\ntemplate: '{{a}} {{b}} {{current_date}}'\n"
        "variables: {required: [a, current_date], optional: [b]}\ntoken_estimate: {template_tokens: 9}"
    )
    assert (manifest.name, manifest.about.approvers, manifest.about.token_budget) == ("desk", ("legal",), 9)
    assert [variable.required for variable in manifest.content.variables] == [True, False, False]
    assert manifest.content.parameters == {"top_p": 0.9}


def test_a_split_file_has_two_messages_with_single_braces():
    manifest = load("name: a\nauthor: docs\nsystem_prompt: Be brief.\nuser_prompt_template: List {limit}.")
    assert [(part.role, part.syntax) for part in manifest.content.messages] == [
        ("system", "format"),
        ("user", "format"),
    ]
    assert (manifest.content.variables[0].name, manifest.about.written_by) == ("limit", "docs")


def test_a_deprecated_key_in_a_file_is_not_applied():
    path = write(json.dumps({"id": "a/b", "template": '{x} {{"k": 1}}', "change_log": "New", "deprecated": True}))
    assert (load_manifest(path).name, load_manifest(path).about.changelog) == ("a/b", "New")
    assert any("deprecated was not applied" in line for line in said(path, severity="warning"))


def test_layers_come_from_the_files_nearby_and_each_part_is_traced():
    write(TONE, "prompts/shared/tone.yaml"), write(SHOTS, "prompts/shots.yaml")
    text = "name: support/router\nmessages: [{role: system, content: Sort.}, {include: shots@1.0.0}]"
    manifest = load_manifest(write(text, "prompts/support/router.yaml"))
    assert [part.content for part in manifest.content.messages] == ["Sort.", "Be {{ tone }}."]
    assert [(x.name, x.owner, x.via, x.messages, x.examples) for x in manifest.about.layers] == [
        ("shots", None, None, (1,), (0,)),
        ("shared/tone", "brand", "shots", (1,), ()),
    ]


def test_where_a_part_came_from_is_outside_the_hash():
    write(TONE, "tone.yaml")
    assert load("name: a\nincludes: [shared/tone]").content.hash() == load_manifest(Path("tone.yaml")).content.hash()


def test_a_finding_keeps_its_line_when_a_layer_comes_first():
    write(TONE, "tone.yaml")
    path = write("name: a\nincludes: [shared/tone]\nvariables: []\nmessages:\n- {role: user, content: '{{ q }}'}")
    assert [line[:31] for line in said(path)] == ['p.yaml:5: the template uses "q"']


def test_a_cycle_among_files_is_refused():
    write("name: b\nincludes: [a]\ntemplate: B", "b.yaml")
    with pytest.raises(FileError, match="cycle: b -> a -> b"):
        load("name: a\nincludes: [b]\ntemplate: A")


def test_layers_that_disagree_on_a_variable_need_an_explicit_declaration():
    write(TONE, "tone.yaml"), write("name: b\ntemplate: '{{ tone }}'", "b.yaml")
    with pytest.raises(FileError, match='declare the variable "tone" differently'):
        load("name: a\nincludes: [shared/tone, b]")
    assert load("name: a\nincludes: [shared/tone, b]\nvariables: [tone]").content.variables[0].required


def test_lint_only_warns_of_an_include_that_is_in_no_file():
    path = write("name: a\nincludes: [shared/tone@prod]\nvariables: []\ntemplate: '{{ tone }}'")
    assert said(path) == []
    assert any("p.yaml:2: warning: shared/tone@prod is in no file" in x for x in said(path, severity="warning"))


def test_a_folder_is_linted_and_ordered_for_publishing():
    write("name: a\nincludes: [shots]", "a.yaml"), write(SHOTS, "b.yaml"), write('{"q": 1}', "vars.json")
    write(TONE.replace("1.0.0", "1.10.0"), "c.yaml"), write(TONE.replace("1.0.0", "1.9.0"), "d.yaml")
    Path("latest.yaml").symlink_to("c.yaml")
    order = in_order(lint_paths([Path()]).manifests)
    assert [draft.document.path.name for draft in order] == ["d.yaml", "c.yaml", "b.yaml", "a.yaml"]


@given(CONTENTS)
def test_a_written_manifest_reads_back_to_the_same_hash(content):
    about = About(changelog="no", written_by="010", must_pass=("1.10",), token_budget=9)
    manifest, _ = finish(manifest_text("a", "1.0.0", content, about))
    assert (manifest.content.hash(), manifest.about) == (content.hash(), about)


def test_a_written_manifest_keeps_its_includes():
    write(TONE, "tone.yaml"), write(SHOTS, "shots.yaml")
    first = load("name: a\nincludes: [shots]\ntemplate: Sort.\nexamples: [{input: a, output: b}]")
    assert load(manifest_text(first.name, first.version, first.content, first.about)) == first


KEYS = (
    "metadata config model variables messages examples tools includes tags token_estimate evaluation system_prompt id"
)


@given(st.dictionaries(st.sampled_from(KEYS.split()), VALUES, max_size=4))
def test_any_value_under_any_key_gives_a_manifest_or_a_finding(keys):
    manifest, findings = finish(json.dumps({"name": "a", "template": "Hi"} | keys))
    assert manifest or findings


def test_the_json_schemas_take_what_init_writes_and_refuse_a_misspelt_key(tmp_path):
    for schema, path in zip(json_schemas().values(), write_starter(tmp_path, "a", "m"), strict=True):
        data, validator = read_document(path, 9999).data, Draft202012Validator(schema)
        assert (validator.is_valid(data), validator.is_valid(data | {"misspelt": 1})) == (True, False)


@pytest.mark.parametrize("kind", ["manifest", "suite", "policy"])
def test_the_published_schemas_are_current(kind):
    published = Path(__file__).parents[3] / "schemas" / f"{kind}.schema.json"
    assert json.loads(published.read_text()) == json_schemas()[kind], "run `make generated`"
