"""Tests reading the files that cases name."""

from pathlib import Path

import pytest

from domain.evals.case_files import MAX_FILE_BYTES
from domain.evals.suite import suite_hash
from formats.parsing.diagnostics import FileError
from formats.suites.from_captures import add_to_suite, case_of
from formats.suites.reader import load_suite
from tests.support.case_files import PDF, PNG, PNG_BASE64, PNG_HASH
from tests.support.story import content

FOLDER = Path("suite")


@pytest.fixture(autouse=True)
def _files():
    FOLDER.mkdir()
    (FOLDER / "a.png").write_bytes(PNG)


def load(value, kind="content", name="s.yaml"):
    yaml = f"cases:\n  - expected: x\n    vars:\n      photo: {value}\n"
    (FOLDER / name).write_text(yaml if name.endswith(".yaml") else f"expected,photo\nx,{value}\n")
    return load_suite(FOLDER / name, content("{{ photo }}", variables=[{"name": "photo", "type": kind}]))


def test_a_file_is_held_once_and_recognised_by_its_content():
    (FOLDER / "copy.txt").write_bytes(PNG), (FOLDER / "b.png").write_bytes(PDF)
    suite = load("[Compare, {file: a.png}, {file: copy.txt}, {file: b.png}]")
    types = {path: file.media_type for path, file in suite.cases[0].files.items()}
    assert types == {"a.png": "image/png", "copy.txt": "image/png", "b.png": "application/pdf"}
    assert (len(suite.files), suite.files[PNG_HASH]) == (2, PNG_BASE64)


def test_a_tables_cell_names_a_file_in_json():
    assert load('"{""file"": ""a.png""}"', name="s.csv").files == {PNG_HASH: PNG_BASE64}


def test_a_suites_hash_covers_its_files():
    before = suite_hash(load("{file: a.png}").fingerprints())
    (FOLDER / "a.png").write_bytes(PNG + b"more")
    assert suite_hash(load("{file: a.png}").fingerprints()) != before


def test_an_object_with_a_file_key_is_plain_data_and_its_suite_has_no_new_field():
    written = load("{file: a.png}", "object").model_dump(mode="json")
    assert written.keys() == {"checks", "cases"}
    assert written["cases"][0].keys() == {"id", "vars", "history", "input", "checks", "tags"}
    assert written["cases"][0]["vars"]["photo"] == {"file": "a.png"}


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("gone.png", "is missing"),
        (".", "is not a regular file"),
        ("../outside.png", "must be inside the suite's folder"),
        ("link.png", "must be inside the suite's folder"),
        ("large.png", "has more than the limit of 5,000,000 bytes"),
        ("drawing.png", "is not a PNG"),
    ],
)
def test_an_unusable_file_is_refused_with_its_line(name, cause):
    Path("outside.png").write_bytes(PNG), (FOLDER / "link.png").symlink_to("../outside.png")
    (FOLDER / "large.png").write_bytes(PNG.ljust(MAX_FILE_BYTES + 1)), (FOLDER / "drawing.png").write_text("<svg/>")
    with pytest.raises(FileError, match=f's.yaml:4: .*the file "{name}" {cause}'):
        load(f"{{file: {name}}}")


def test_a_suites_files_have_a_limit_in_all(monkeypatch):
    monkeypatch.setattr("formats.suites.named_files.MAX_TOTAL_BYTES", len(PNG))
    (FOLDER / "b.pdf").write_bytes(PDF)
    assert load("[{file: a.png}, {file: ./a.png}]").files
    with pytest.raises(FileError, match="bytes in all"):
        load("[{file: a.png}, {file: b.pdf}]")


@pytest.mark.parametrize("name", ["s.yaml", "s.csv", "s.jsonl"])
@pytest.mark.parametrize("value", [{"file": "a.png"}, ["See", {"file": "gone.png"}], '{"file": "a.png"}'])
def test_a_captured_value_never_names_a_file(name, value):
    add_to_suite(FOLDER / name, [case_of({"call": "c", "turns": [], "variables": {"photo": value}}, [{"equals": "x"}])])
    suite = load_suite(FOLDER / name, content("{{ photo }}", variables=[{"name": "photo", "type": "content"}]))
    assert (suite.files, suite.cases[0].vars["photo"]) == ({}, value)
