"""Tests the Langfuse-compatible routes with Langfuse's own client."""

import pytest
from sqlalchemy import text

from tests.support.langfuse import real_client
from tests.support.marks import on_both_databases
from tests.support.story import NAME, content

PATH = "/api/public/v2/prompts"
ASKS = [{"name": "q"}]


def get(api, name=NAME, token=None, **query):
    return api.http.get(f"{PATH}/{name}", params=query, auth=("pk", token or api.tokens["app"]))


def move_in(api, cli):
    assert cli("import", "langfuse", "--pin-labels", "--token", api.tokens["admin"]).code == 0


@on_both_databases
def test_an_unchanged_client_gets_what_it_got_from_langfuse(api, cli, stub, langfuse):
    config = {"model": "gpt-4o", "temperature": 9, "languages": ["en"], "response_format": {"type": "json_object"}}
    stub.add("Movie Critic", "Old {{ film }}", version=3, labels=["staging"])
    row = stub.add("Movie Critic", "Rate {{ film }} {#", version=7, config=config, labels=["production"], tags=["a"])
    move_in(api, cli)

    prompt = langfuse.get_prompt("Movie Critic")

    assert {key: getattr(prompt, key) for key in ("name", "version", "config", "tags")}.items() <= row.items()
    assert (prompt.compile(film="Heat"), prompt.labels) == ("Rate Heat {#", ["production", "latest"])
    assert langfuse.get_prompt("Movie Critic", version=3).prompt == "Old {{ film }}"
    assert langfuse.get_prompt("Movie Critic", label="staging").version == 3


def test_a_version_published_here_counts_on_and_keeps_the_clients_name_and_type(api, cli, stub, langfuse):
    stub.add("Bot", [{"role": "system", "content": "Old."}], version=7, labels=["production"])
    move_in(api, cli)
    api.pin("2.0.0", "bot", body=content("New.", parameters={"max_tokens": 9}))

    prompt = langfuse.get_prompt("Bot", type="chat")

    assert (prompt.version, prompt.compile()) == (8, [{"role": "system", "content": "New."}])
    assert prompt.config == {"model": "claude-haiku-4-5", "max_tokens": 9}


def test_names_that_differ_only_in_spelling_are_never_confused(api, cli, stub, langfuse):
    names = ["triage", "Triage", "TRIAGE", "总结", "a/b c"]
    for name in names:
        stub.add(name, f"I am {name}.", labels=["production"])
    move_in(api, cli)

    assert [langfuse.get_prompt(name).prompt for name in names] == [f"I am {name}." for name in names]
    assert get(api, "TriAGE").status_code == 404


def test_a_version_written_here_compiles_as_the_sdk_renders_it(api, langfuse):
    messages = [
        {"role": "system", "content": "{# why #}Use {% raw %}{% this %}{% endraw %}  {{- q }}"},
        {"placeholder": "history"},
        {"role": "user", "content": 'As {{"a": 1}}: {q}', "syntax": "format"},
    ]
    api.pin(body=content(messages=messages, variables=ASKS, examples=[{"input": {"q": "x"}, "output": {"a": 1}}]))
    values = {"q": "{{q}}", "history": [{"role": "user", "content": "Hello"}]}

    prompt = langfuse.get_prompt(NAME, type="chat")

    with api.client() as client:
        assert prompt.compile(**values) == client.get(NAME).render(**values)
    assert prompt.config["promptramp_version"] == "1.0.0"


@pytest.mark.parametrize(
    ("template", "variables", "reason"),
    [
        ("{% for x in q %}{{ x }}{% endfor %}", ASKS, "a loop"),
        ("{{ q | upper }}", ASKS, "a filter"),
        ("{{ q.name }}", ASKS, "an expression"),
        ("{{ -q }}", ASKS, "an expression"),
        ("{{ q }}", [{"name": "q", "default": "plain"}], '"q" is optional'),
        ("{{ current_date }}", [{"name": "current_date"}], '"current_date" is optional'),
        ("{% raw %}{{q}}{% endraw %} {{ q }}", ASKS, "literal braces"),
        ('{{ "{" }}{{ q }}', ASKS, "literal braces"),
    ],
)
def test_a_template_that_the_client_cannot_render_is_refused_with_the_reason(api, template, variables, reason):
    api.pin(body=content(template, variables=variables))

    answer = get(api)

    assert (answer.status_code, reason in answer.json()["detail"]) == (422, True), answer.text


def test_a_text_prompt_is_never_served_as_messages(api, cli, stub):
    stub.add("p", "Text.")
    move_in(api, cli)
    api.pin("2.0.0", "p", body=content(messages=[{"role": "user", "content": "Chat."}]))

    assert "it was a text prompt in Langfuse" in get(api, "p").json()["detail"]


def test_a_config_beside_the_hash_cannot_name_another_model_than_the_gate_ran(api):
    api.pin(imported={"name": NAME, "version": 1, "type": "text", "config": {"model": "another"}})

    assert get(api).json()["config"] == {"model": "claude-haiku-4-5"}


def test_these_clients_get_stable_during_a_canary(service):
    service.pin()
    service.policy(review={"approvals": 0}, canary={"steps": [99]})
    service.until(service.release("1.0.1"), "canary")

    assert get(service).json()["semver"] == "1.0.0"


def test_a_token_is_held_to_its_role_and_limits(api):
    api.pin()
    api.publish("1.0.1")
    elsewhere, staging = api.token("a", "app", prefix="billing/"), api.token("b", "app", env="staging")

    assert [get(api, token=token).status_code for token in ("wrong", elsewhere, staging)] == [401, 403, 403]
    assert (get(api, version=2).status_code, get(api, label="latest").json()["semver"]) == (403, "1.0.0")
    assert get(api, token=api.tokens["viewer"], version=2).json()["semver"] == "1.0.1"
    assert api.http.get(PATH, auth=("pk", elsewhere)).json()["data"] == []
    assert api.http.get(PATH, headers={"Authorization": "Basic é".encode()}).status_code == 401


def test_what_is_unknown_is_a_404_and_both_selectors_a_400(api):
    api.pin()

    assert [get(api, name).status_code for name in ("absent", "Not%20Here", "%21")] == [404] * 3
    assert [get(api, **q).status_code for q in ({"version": 9}, {"label": "x"}, {"label": "staging"})] == [404] * 3
    assert get(api, version=1, label="production").status_code == 400


def test_an_outage_is_a_503_and_never_a_404(api):
    api.pin()
    with api.database.engine.begin() as connection:
        connection.execute(text("ALTER TABLE versions RENAME TO gone"))

    assert get(api).status_code == 503


@on_both_databases
def test_the_client_lists_page_by_page(api, langfuse):
    for name in ("a", "b", "c"):
        api.pin(name=name, tags=[name])
    api.publish("1.0.1", "c")
    viewer = real_client(api.url, api.tokens["viewer"])

    page = langfuse.api.prompts.list(page=2, limit=2)

    assert [(row.name, row.versions, row.labels) for row in page.data] == [("c", [1], ["production", "latest"])]
    assert (page.meta.total_items, page.meta.total_pages) == (3, 2)
    assert [row.name for row in langfuse.api.prompts.list(tag="b", label="production").data] == ["b"]
    assert viewer.api.prompts.list(name="c").data[0].versions == [1, 2]
    viewer.shutdown()
