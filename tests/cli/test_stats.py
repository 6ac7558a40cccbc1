"""Tests `promptramp stats` and `promptramp erase`."""

import csv
import io
import sys

import pytest

from cli.render.stats import sparkline
from store.traffic import stats as stored
from tests.support.story import NAME
from tests.support.traffic import ago, call, rows, score, send


@pytest.fixture
def dropped(api):
    """1.0.0 was liked two hours ago, and 1.0.1, just pinned, is not."""
    api.policy(metrics={"thumbs_up": {}}, capture={"rate": 1})
    api.pin("1.0.0")
    api.pin("1.0.1")
    ids = send(api, call("a", at=ago(hours=2), latency_ms=800, cost=0.002), call("b", version="1.0.1", error="Timeout"))
    score(api, ids[0], 1)
    score(api, ids[1], 0, comment="=1+1\n\x1b[2Jwrong, été")
    return ids


def sheet(ran):
    assert ran.out.startswith("\ufeff")
    return list(csv.DictReader(io.StringIO(ran.out[1:])))


def line(ran, start, place=0):
    return [each for each in ran.out.splitlines() if each.startswith(start)][place]


def test_stats_print_a_row_for_each_version_as_json_and_as_csv(dropped, cli):
    as_json, as_csv = cli("stats", NAME, "--json").json, sheet(cli("stats", NAME, "--csv"))

    assert [(row["version"], row["calls"]) for row in as_json] == [("1.0.0", 1), ("1.0.1", 1)]
    assert [(row["version"], row["cost"], row["scores.thumbs_up.mean"]) for row in as_csv] == [
        ("1.0.0", "0.002", "1.0"),
        ("1.0.1", "", "0.0"),
    ]


def test_the_table_lines_a_drop_up_with_the_pin_change_and_names_its_zone(dropped, cli):
    ran = cli("stats", NAME, "--since", "3h")

    assert line(ran, "thumbs_up").split() == ["thumbs_up", "100%", "of", "1", "0%", "of", "1"]
    assert line(ran, "thumbs_up", 1).index("▁") - line(ran, "pin changes").index("2") in (0, 1)
    assert "UTC  prod serves 1.0.1 (pin.set by admin: to set the scene)" in line(ran, "2  ")


def test_a_series_has_the_pin_changes_in_every_form(dropped, cli):
    arguments = ("stats", NAME, "--every", "1h")

    assert [change["version"] for change in cli(*arguments, "--json").json["pin_changes"]] == ["1.0.0", "1.0.1"]
    assert "prod serves 1.0.1" in line(cli(*arguments), "  ^ ", 1)
    found = sheet(cli(*arguments, "--csv"))
    assert (sum(int(row["calls"] or 0) for row in found), sum(bool(row["pin_change"]) for row in found)) == (2, 2)


def test_estimates_are_marked(dropped, cli, monkeypatch):
    monkeypatch.setattr(stored, "EXACT_UP_TO", 1)

    ran = cli("stats", NAME)

    assert line(ran, "keys").split() == ["keys", "~1", "~1"]
    assert "standard error of 0.8%" in line(ran, "~ ")


def test_a_comment_stays_text_in_a_spreadsheet_and_on_a_terminal(dropped, cli):
    assert sheet(cli("stats", NAME, "--comments", "--csv"))[0]["comment"] == "'=1+1\n\\x1b[2Jwrong, été"
    for ran in (cli("stats", NAME, "--comments"), cli("trace", dropped[1])):
        assert "  > =1+1\n  > \\x1b[2Jwrong, été" in ran.out


def test_no_calls_and_bad_input_get_plain_answers(api, cli):
    api.pin("1.0.0")

    assert (cli("stats", NAME, "--json").json, sheet(cli("stats", NAME, "--csv"))) == ([], [])
    assert cli("stats", NAME).out.endswith("No calls.\n")
    assert "is not a time" in cli("stats", NAME, "--since", "14/03/2026").err
    assert cli("stats", NAME, "--csv", "--json").code == cli("erase", "").code == cli("trace", "").code == 2
    assert "There is no call .." in cli("trace", "..").err


def test_a_sparkline_spans_its_values_and_leaves_gaps():
    assert sparkline([2, None, 9, 5]) == "▁ █▄"
    assert sparkline([0.3, 0.1 + 0.2]) == "▁▁"


def test_erase_reads_one_key_however_it_was_saved(api, cli, monkeypatch):
    def erase(data):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        return cli("erase", "-", "--token", api.tokens["admin"])

    for saved in ("zoë".encode(), "zoë\r\n".encode("utf-8-sig"), "zoë\r\n".encode("utf-16")):
        send(api, call("zoë"))
        assert erase(saved).out == "Erased 1 call.\n"
    send(api, call("zoë"))
    assert erase("zoë".encode("cp1252")).code == erase("zoë\nother\n".encode()).code == 1
    assert (erase(b"unknown").out, len(rows(api, "calls"))) == ("Nothing is stored about that key.\n", 1)


def test_stats_and_trace_say_how_calls_ended_and_what_was_cached(api, cli):
    api.pin("1.0.0")
    tokens = {"input_tokens": 10_050, "cache_read_tokens": 9000, "cache_write_tokens": 1000, "output_tokens": 200}
    answered = {"model": "m-1", "model_answered": True}
    cut_off, left, unread, _ = send(
        api,
        call(invalid_output=True, invalid_reason="cut_off", cancelled=False, **answered, **tokens),
        call(cancelled=True, first_token_ms=120, model="m", model_answered=False),
        call(unreadable="Stream", cancelled=False),
        call(error="Overdue", cancelled=False),
    )

    ran = cli("stats", NAME)
    figures = {"cancellations": "25%", "first token p50": "120 ms", "cache reads": "9,000", "cache writes": "1,000"}
    assert {name: line(ran, name).removeprefix(name).strip() for name in figures} == figures
    for breakdown in ("errors: Overdue 1", "invalid outputs: cut_off 1", "answered by: m-1 1", "these): Stream 1"):
        assert breakdown in ran.out
    assert [line(cli("trace", each), "call ").removeprefix("call").strip() for each in (cut_off, left, unread)] == [
        "no error, invalid output (cut_off), 10,050 tokens in, 9,000 read from the cache, "
        "1,000 written to the cache, 200 out, m-1",
        "no error, cancelled, first token at 120 ms, asked for m",
        "no error, an unreadable reply of type Stream",
    ]
