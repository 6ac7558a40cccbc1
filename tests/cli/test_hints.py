"""Slips that new users make, and what they are told."""

from pathlib import Path

from tests.support.story import NAME


def test_a_policy_for_a_mistyped_name_says_which_may_be_meant(api, cli):
    api.publish()
    Path("policy.yaml").write_text("review: {approvals: 2}")
    typed = {
        name: cli("policy", "set", name, "policy.yaml", "--token", api.tokens["admin"])
        for name in (NAME, "support/ruter")
    }

    assert typed[NAME].err == ""
    assert typed["support/ruter"].err == 'note: support/ruter has no version yet. Did you mean "support/router"?\n'
    assert "no version" in cli("status", "support/ruter").err


def test_langfuses_label_is_pointed_to_its_environment(api, cli):
    assert f"Write {NAME}@prod." in cli("show", f"{NAME}@production").err


def test_a_changelog_that_was_left_as_it_was_is_pointed_out(api):
    api.publish("1.0.0", changelog="Friendlier.")
    assert api.publish("1.0.1", changelog="Friendlier.")["notes"] == ["Its changelog is the same as 1.0.0's."]
    assert api.publish("1.0.2", changelog="Shorter.")["notes"] == []


def test_a_misspelt_schema_keyword_is_a_warning_and_a_field_of_that_name_is_not(cli):
    schema = "output_schema:\n  properties: {requried: {type: string}}\n  requried: [a]\n"
    Path("a.yaml").write_text(f"name: a\ntemplate: Hi\n{schema}")

    ran = cli("lint", "a.yaml")

    (line,) = [line for line in (ran.out + ran.err).splitlines() if "keyword" in line]
    assert (ran.code, line.startswith("a.yaml:5:"), line.endswith('Did you mean "required"?')) == (0, True, True)


def test_a_gate_with_no_key_says_where_to_set_it(service, cli, monkeypatch):
    monkeypatch.delenv("ANTHROPIC_API_KEY")
    monkeypatch.setenv("HOME", str(Path.cwd()))
    service.until(service.release(), "blocked")
    assert "where `dev` or the worker runs" in cli("status", NAME).out


def test_an_approval_is_acknowledged_first(service, cli):
    service.until(service.release(), "review")
    assert cli("approve", NAME, "--token", service.tokens["reviewer"]).out.startswith("Approved.\n")


def test_one_field_of_a_json_output_is_compared_with_a_tables_column(cli, model):
    model.answer = lambda _: '{"queue": "billing"}'
    Path("a.yaml").write_text("name: a\nmodel: claude-haiku-4-5\ntemplate: '{{ t }}'\nevaluation: {suite: s.yaml}")
    Path("s.yaml").write_text('checks: [{json_field: {path: queue, equals: "{{ expected }}"}}]\ncases: tickets.csv')
    Path("tickets.csv").write_text("t,expected\none,billing\ntwo,shipping\n")

    assert [cli("eval", "a.yaml", "--json").json[count] for count in ("passed", "failed")] == [1, 1]
    assert "--no-cache" in cli("eval", "a.yaml").err
