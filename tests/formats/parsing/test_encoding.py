"""Tests decoding files in each encoding."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from formats.parsing.diagnostics import FileError
from formats.parsing.encoding import decode, read_text

TEXT = "name: a\ntemplate: Grüße – “schön” 5 €\n"


def read(data):
    return decode(data, "f", 1_000_000)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(encoding, ending):
    assert read(TEXT.replace("\n", ending).encode(encoding)) == TEXT


@pytest.mark.parametrize(
    ("text", "page"),
    [
        ("Très bien, à bientôt, garçon", "cp1252"),
        ("¿Qué tal, señor? It’s 20 °C", "cp1252"),
        ("«¿Él?» ¡¡¡Éxito!!!", "cp1252"),
        ("Zażółć gęślą jaźń", "cp1250"),
        ("Příliš žluťoučký kůň", "cp1250"),
        ("Teşekkürler, iyi günler, ağır", "cp1254"),
        ("Привет, как у тебя дела сегодня? Ответь на вопрос клиента.", "cp1251"),
        ("お客様の質問に丁寧に答えてください。", "cp932"),
    ],
)
def test_a_windows_code_page_is_recognised(text, page):
    assert read(f"template: {text}".encode(page)) == f"template: {text}"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("a\nSøren très".encode("cp1252"), "f:2: is not UTF-8, and it could be windows-1250 or windows-1252"),
        ("a: 샛쓩멀 쓿블".encode("cp949"), "f:1: is not UTF-8"),
        ("schön\n".encode() + "schön".encode("cp1252"), "f:2: is UTF-8 in part"),
        ("name: a".encode("utf-16")[:-1], "starts as UTF-16-LE"),
        (b"PK\x03\x04....", "a workbook or an archive"),
        (b"name: a prompt\nb: \0", "f:2: holds a NUL byte"),
        (b"x" * 1_000_001, "larger than the limit of 1 MB"),
    ],
    ids=["ambiguous", "symbols in 1252", "mixed", "cut", "workbook", "binary", "large"],
)
def test_an_unclear_file_is_refused_with_the_cause(data, message):
    with pytest.raises(FileError, match=message):
        read(data)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileError, match="gone: cannot be read: No such file"):
        read_text(tmp_path / "gone", 10)


@given(
    st.text(st.characters(codec="utf-8", exclude_characters="\0\r\x1a")), st.sampled_from(["utf-8", "utf-16", "utf-32"])
)
def test_any_unicode_text_survives(text, encoding):
    assert read(f"a: {text}".encode(encoding)) == f"a: {text}"


@given(st.binary(max_size=60))
def test_any_bytes_give_text_or_a_finding(data):
    try:
        text = read(data)
    except FileError as error:
        text = str(error)
    assert "\0" not in text
    assert "\r" not in text
