"""Tests a case's file from the CLI through the gate to the pages and an export."""

import json
from html import unescape
from pathlib import Path

import pytest

from tests.support.case_files import PDF, PNG, PNG_BASE64, PNG_HASH, SUITE_WITH_A_FILE
from tests.support.marks import on_both_databases
from tests.support.story import NAME

MANIFEST = {
    "name": NAME,
    "version": "1.0.0",
    "model": "claude-haiku-4-5",
    "variables": [{"name": "photo", "type": "content"}],
    "messages": [{"role": "user", "content": "What is wrong? {{ photo }}"}],
    "evaluation": {"suite": "bot.suite.yaml"},
}


@on_both_databases
def test_a_file_reaches_the_model_the_review_page_and_an_export(service, model, cli, write, reader):
    write("bot/bot.yaml", MANIFEST)
    write(
        "bot/bot.suite.yaml",
        {"cases": [{"vars": {"photo": [{"file": "a.png"}, {"file": "b.pdf"}]}, "expected": "crack"}]},
    )
    Path("bot/a.png").write_bytes(PNG), Path("bot/b.pdf").write_bytes(PDF)
    model.answer = lambda request: "dent" if PNG_BASE64 in json.dumps(request) else "no image"

    assert cli("sync", "bot", "--release").code == 0
    release = service.until(NAME, "blocked")["id"]
    assert [block["type"] for block in model.requests[0]["messages"][0]["content"]] == ["text", "image", "document"]

    author = reader("author")
    for page in (author.get(f"/releases/{release}/review"), author.submit(f"/edit/{NAME}@1.0.0", do="try")):
        assert f'<img src="/case-files/{NAME}?file={PNG_HASH}"' in unescape(page.response.text)
        assert "dent" in page.text
    image = author.http.get(f"/case-files/{NAME}?file={PNG_HASH}")
    assert (image.content, image.headers["content-type"]) == (PNG, "image/png")
    assert image.headers["x-content-type-options"] == "nosniff"
    service.publish(name="other")
    assert author.http.get(f"/case-files/other?file={PNG_HASH}").status_code == 404

    assert cli("export", "out").code == 0
    (exported,) = Path("out").rglob("*.suite.json")
    for arguments in ([f"{NAME}@1.0.0"], ["bot/bot.yaml"], ["bot/bot.yaml", "--suite", exported]):
        assert cli("eval", *arguments, "--json").json["cases"][0]["output"] == "dent"
    assert "0 new" in cli("sync", "out").out


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"files": {}}, "holds no such image/png"),
        ({"files": {PNG_HASH: "PHN2Zy8+"}}, "is not a PNG"),
        ({"files": {PNG_HASH: "JVBERi0x"}}, "has another SHA-256"),
        ({"files": {PNG_HASH: "?"}}, "is not base64"),
        ({"cases": [{"id": "one"}]}, "no case names the file"),
    ],
)
def test_the_service_checks_a_suites_files_itself(api, change, cause):
    answer = api.request("POST", "/v1/suites", SUITE_WITH_A_FILE | change)
    assert (answer.status_code, cause in answer.text) == (422, True)
