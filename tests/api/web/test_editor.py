"""Tests editing, previewing, evaluating and publishing a draft."""

from threading import Event

import pytest
from hypothesis import given

from api.web.editor_form import EditorForm
from application import draft_eval
from domain.prompts.content import About
from tests.api.web.people import in_review
from tests.support.contents import CONTENTS
from tests.support.story import NAME, content

EDIT = f"/edit/{NAME}@1.0.0"
REWORDED = {"message.0.text": "New\r\nwords.", "changelog": "Shorter.", "do": "publish"}


def latest(api):
    return api.get("/v1/version", ref=f"{NAME}@latest")


def cases(count):
    return {"cases": [{"id": f"c{n}", "input": f"say {n}", "checks": [{"equals": str(n)}]} for n in range(count)]}


@given(CONTENTS)
def test_a_version_that_is_not_touched_comes_out_of_the_editor_as_it_went_in(version):
    assert EditorForm.of(version, About()).content(version).hash() == version.hash()


def test_an_edit_changes_what_was_typed_and_keeps_all_else(api, reader):
    messages = [{"role": "system", "content": "Old."}, {"role": "user", "content": "\n{{ n }} {{ s }}\r\nand\rso"}]
    variables = [{"name": "n", "default": 5, "choices": [5, "5"]}, {"name": "s", "type": "string", "default": ""}]
    body = content(messages=messages, variables=variables, tools=[{"name": "f"}], parameters={"stop": ["\n"]})
    api.publish(body=body, approvers=["legal"], owner="support", commit="abcdef0")
    page = reader("author").submit(EDIT, **REWORDED)

    expected = body.model_dump(mode="json")
    expected["messages"][0]["content"] = "New\nwords."
    assert (page.path, latest(api)["content"]) == (f"/versions/{NAME}@1.0.1", expected)
    assert [latest(api)["about"][key] for key in ("approvers", "owner", "commit")] == [["legal"], "support", None]


def test_an_edit_of_an_imported_version_takes_the_next_integer(api, reader):
    api.publish(imported={"name": "Router", "version": 7, "type": "text"})
    reader("author").submit(EDIT, **REWORDED)
    assert api.get(f"/api/public/v2/prompts/{NAME}", label="latest")["version"] == 8


@pytest.mark.parametrize("kind", ["string", "any"])
def test_a_variable_keeps_the_alias_that_apps_give_it_by(api, reader, kind):
    api.publish(body=content(variables=[{"name": "order_id", "type": "string", "alias": "order-id"}]))
    reader("author").submit(EDIT, **REWORDED | {"variable.0.type": kind})
    assert (latest(api)["version"] != "1.0.0", latest(api)["content"]["variables"][0]["alias"]) == (True, "order-id")


def test_a_new_prompt_is_published_as_its_first_version_however_often_the_form_is_sent(api, reader):
    author = reader("author")
    form = author.get("/new-prompt").fields | {"name": f" {NAME} ", "model": "gpt-4o", "do": "publish"}

    assert [author.post("/new-prompt", **form).path for _ in range(2)] == [f"/versions/{NAME}@1.0.0"] * 2
    assert (api.types(), latest(api)["content"]["provider"]) == (["version.published"], "openai")


@pytest.mark.parametrize(
    ("name", "said"),
    [("", "Give the prompt a name"), ("My Prompt", 'Try "my-prompt"'), (NAME, "already a prompt"), ("x", "is limited")],
)
def test_a_new_prompt_needs_a_free_name_within_the_tokens_limit(api, reader, name, said):
    api.publish("2.0.0")
    author = reader(api.token("writer", "author", prefix="support/"))
    page = author.submit("/new-prompt", name=name, **REWORDED)

    assert (said in page.text, page.fields["name"], page.fields["message.0.text"]) == (True, name, "New\r\nwords.")
    assert {event["actor"] for event in api.get("/v1/log")} == {"author"}


@pytest.mark.parametrize(("sample", "said"), [('["a"]', 'Sort ["a"].'), ('["\\ud800"]', "half of a surrogate pair")])
def test_a_preview_reads_a_sample_as_its_variables_type_and_saves_nothing(api, reader, sample, said):
    api.publish(body=content(variables=[{"name": "q", "type": "list"}]))
    page = reader("author").submit(EDIT, **{"message.0.text": "Sort {{ q }}.", "sample.q": sample})
    assert (said in page.text, "Becomes 1.0.1" in page.text, latest(api)["version"]) == (True, True, "1.0.0")


def test_starting_from_an_old_version_keeps_the_cases_added_since(api, reader):
    api.publish("1.0.0", suite=cases(1)), api.publish("1.0.1", suite=cases(3))
    reader("author").submit(EDIT, **REWORDED)
    assert (latest(api)["version"], latest(api)["suite"]["cases"]) == ("1.0.2", 3)


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        ({"changelog": " "}, "Say what changed"),
        ({"message.0.text": "\r\n</textarea> {{ oops }}"}, '"oops", which is not under variables'),
        ({"parameters": "{max_tokens: 5"}, "must be JSON"),
        ({"parameters": '{"seed": NaN}'}, "must be JSON"),
        ({"variable.0.default": "many"}, "not of the type integer"),
        ({"variable.0.name": "two words"}, "cannot name a variable"),
        ({"variable.0.name": "renamed", "bump": "minor"}, "too small a step"),
        ({"message.0.text": "Name the queue."}, "Nothing was published"),
    ],
)
def test_what_was_typed_survives_a_refused_submit(api, reader, mistake, said):
    api.publish(body=content(variables=[{"name": "n", "type": "integer"}]))
    typed = REWORDED | mistake
    page = reader("author").submit(EDIT, **typed)

    assert (page.status in (409, 422), said in page.text, latest(api)["version"]) == (True, True, "1.0.0")
    assert page.fields | typed == page.fields | {"do": "publish"}


def test_what_was_typed_survives_being_signed_out(api, reader):
    api.publish()
    author = reader("author")
    form = author.get(EDIT).fields
    author.submit("/", "/sign-out")
    page = author.post(EDIT, **form | REWORDED)
    assert (page.status, "New words." in page.text, "Shorter." in page.text) == (401, True, True)


def test_a_release_that_cannot_start_says_that_the_version_is_published(api, reader):
    release = in_review(api)
    page = reader("author").submit(EDIT, **REWORDED | {"do": "release"})
    assert "1.0.1 is published, but its release did not start" in page.text
    assert ("promptramp abort" in page.text, f"/releases/{release}" in page.links) == (False, True)


def test_without_a_script_rows_are_added_moved_and_removed(api, reader):
    api.publish()
    author = reader("author")
    added = author.submit(EDIT, do="add-message")
    moved = author.post(EDIT, **added.fields | {"message.1.text": "First", "do": "raise-message:1"})
    removed = author.post(EDIT, **moved.fields | {"do": "remove-message:1"})
    assert [text for name, text in removed.fields.items() if name.endswith(".text")] == ["First"]


@pytest.mark.parametrize(("edited", "layers"), [("message.1.text", ["shared/tone"]), ("message.0.text", [])])
def test_a_layer_stays_included_only_while_its_text_is_untouched(api, reader, edited, layers):
    api.publish(name="shared/tone", body=content("Be kind."))
    messages = [{"role": "system", "content": text} for text in ("Be kind.", "Name the queue.")]
    api.publish(body=content(messages=messages), layers=[{"name": "shared/tone", "version": "1.0.0"}])
    author = reader("author")

    assert ("no longer include the layer" in author.submit(EDIT, **{edited: "Other."}).text) == (not layers)
    author.submit(EDIT, **{edited: "Other.", "changelog": "Reworded.", "do": "publish"})
    assert (latest(api)["version"], [layer["name"] for layer in latest(api)["about"]["layers"]]) == ("1.0.1", layers)


def test_a_draft_eval_asks_a_bounded_number_of_cases_and_publishes_nothing(api, reader, model):
    api.publish(suite=cases(draft_eval.MAX_CASES + 10))
    page = reader("author").submit(EDIT, **REWORDED | {"do": "try"})

    assert "50 of 50 cases passed" in page.text
    assert "the first 50 of 60 cases" in page.text
    assert (len(model.requests), latest(api)["version"]) == (50, "1.0.0")


def test_a_draft_eval_stops_at_its_spending_cap(api, reader, model, monkeypatch):
    monkeypatch.setattr(draft_eval, "MAX_SPEND", 1e-6)
    api.publish(suite=cases(40))
    assert "max_spend" in reader("author").submit(EDIT, do="try").text
    assert len(model.requests) <= 8


def test_a_draft_eval_that_takes_too_long_is_stopped_and_the_next_may_start(api, reader, model, monkeypatch):
    api.publish()
    author, answering = reader("author"), Event()
    model.answer = lambda request: "billing" if answering.wait(120) else ""
    with monkeypatch.context() as patch:
        patch.setattr(draft_eval, "MAX_SECONDS", 0.5)
        assert "The try was stopped" in author.submit(EDIT, do="try").text
    answering.set()
    assert "It passed" in author.submit(EDIT, do="try").text


def test_a_release_does_not_pay_again_for_what_a_draft_eval_asked(service, reader, model):
    service.publish()
    author = reader("author")
    author.submit(EDIT, **REWORDED | {"do": "try"})
    author.submit(EDIT, **REWORDED | {"do": "release"})
    assert (service.until(NAME, "review")["gate"]["passed"], len(model.requests)) == (1, 1)


def test_a_draft_eval_with_no_key_in_this_process_says_so(api, reader):
    api.publish(body=content(model="gpt-4o"))
    page = reader("author").submit(EDIT, **REWORDED | {"do": "try"})
    assert ("no key for OpenAI" in page.text, "on the workers alone" in page.text) == (True, True)
