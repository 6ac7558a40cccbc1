"""Formats a release's status for a terminal."""

from collections.abc import Iterator
from typing import Any

from cli.core.http import Api
from cli.core.output import moment, one_line, table
from cli.render import quality
from cli.render.breakdowns import arm_calls
from cli.render.grading import grading
from cli.render.rollout import (
    as_reviewer,
    attempts,
    changed_cases,
    earlier_rollback,
    labelled,
    older_clients,
    outputs_withheld,
    with_reason,
)
from domain.common.number_format import show_value

SHOWN_CASES = 5


def serving(pin: Any, env: str = "prod") -> str:
    if pin["version"] is None:
        return f"{env} serves nothing."
    candidates = {pin["candidate"]: pin["weight"]} if pin["candidate"] else pin.get("variants", {})
    shares = " and ".join(f"{version} to {weight:g}%" for version, weight in candidates.items())
    return f"{env} serves {pin['version']}" + (f", and {shares} of keys." if shares else ".")


def headline(release: Any) -> str:
    subject, state, reason = f"{release['prompt']} {release['version']}", release["state"], release["reason"]
    if release["waiting_for"] is None and state != "prod":
        return f"{subject} {with_reason(state.replace('_', ' '), reason)}."
    place = f"in canary at {release['weight']:g}%" if state == "canary" else f"in {state}"
    if release.get("unguarded"):
        place += ", UNGUARDED"
    if release["watch_until"]:
        place += f", and watched until {moment(release['watch_until'])}"
    return f"{subject} is {place}" + (f", {with_reason('paused', reason)}." if release["paused"] else ".")


def describe(api: Api, release: Any) -> str:
    return labelled(f"{headline(release)} {serving(release['prod'])}", _facts(api, release))


def _facts(api: Api, release: Any) -> Iterator[tuple[str, str]]:
    yield "release", release["id"]
    if release["waiting_for"] or release["watch_until"]:
        yield "stages", _stages(release)
    if release["waiting_for"]:
        yield from earlier_rollback(release)
    yield from quality.blind(release)
    yield from older_clients(release)
    yield from outputs_withheld(release)
    yield from _before_users(api, release)
    yield from _with_users(release)
    if release["waiting_for"]:
        yield "waiting for", release["waiting_for"]
    yield from attempts(release)
    if step := _next_step(api, release):
        yield "next", step


def _before_users(api: Api, release: Any) -> Iterator[tuple[str, str]]:
    """Yield what the gate, the review and staging found."""
    if gate := release["gate"]:
        cases = failing_cases(api, release) if release["state"] == "blocked" and gate["verdict"] != "pass" else []
        notes = [f"note: {note}" for note in gate["notes"]] if release["state"] == "review" else []
        yield "gate", "\n".join([f"{gate['verdict']}: {gate['summary']}", *cases, *notes])
    yield from (("suite", change) for change in changed_cases(release))
    if release["approvals"]:
        yield "approved by", ", ".join(approval["actor"] for approval in release["approvals"])
    if release["staging"]:
        yield "staging", release["staging"]
    if shadow := release["shadow"]:
        compared = [found["summary"] for found in shadow["comparisons"] if found["candidate"] is not None]
        yield (
            "shadow",
            "\n".join([f"{shadow['verdict']}: {shadow['summary']} (${shadow['spent']:.4f} spent)", *compared]),
        )


def _with_users(release: Any) -> Iterator[tuple[str, str]]:
    """Yield what the canary or the watch has measured."""
    if release["look"] and release["look"]["guards"]:
        headings = ("metric", "verdict", "candidate", "stable", "difference, 95% interval", "evidence")
        yield "guards", table(headings, map(_guard_row, release["look"]["guards"]))
    yield from quality.agreement(release)
    yield from arm_calls(release)
    yield from grading(release)
    if release.get("analysed_at") and (release["waiting_for"] or release["watch_until"]):
        yield "analysed at", str(moment(release["analysed_at"]))


def _next_step(api: Api, release: Any) -> str | None:
    if release["state"] == "review" and (named := release["missing_approvers"]):
        return f"promptramp approve {release['prompt']}, with the token of {' and of '.join(named)}"
    if release["needs_a_person"]:
        return f"promptramp {'resume' if release['paused'] else 'approve'} {release['prompt']}{as_reviewer(api)}"
    if release["state"] == "rolled_back":
        return f"`promptramp why {release['id']}` shows how many users got it, and its worst answers"
    if release["state"] != "blocked":
        return None
    retry = f"`promptramp retry {release['prompt']}`"
    if release.get("last_failure"):
        return f"find the failure in the worker's log, and {retry}"
    if "_API_KEY" in release["reason"]:
        return f"set it where `dev` or the worker runs, restart that, and {retry}"
    return f"edit the prompt or its suite and `promptramp release FILE`, or {retry} as it is"


def _stages(release: Any) -> str:
    terms, canary = release["terms"], release["terms"]["policy"]["canary"]
    steps = [f"{weight:g}%" for weight in canary["steps"]] if terms["replaces"] else []
    now = f"{release['weight']:g}%" if release["state"] == "canary" else release["state"]
    return " > ".join(f"[{s}]" if s == now else s for s in ("draft", "eval", "review", "staging", *steps, "prod"))


def _guard_row(found: Any) -> tuple[str | None, ...]:
    guard, as_rate = found["guard"], found["is_rate"]

    def arm(which: Any) -> str:
        mean = "" if which["mean"] is None else f"{show_value(which['mean'], as_rate)} of "
        return f"{mean}{which['keys']:,} key{'' if which['keys'] == 1 else 's'}"

    def signed(value: float) -> str:
        return ("+" if value > 0 else "") + show_value(value, as_rate)

    difference = None if found["difference"] is None else signed(found["difference"])
    interval = " ({} to {})".format(*map(signed, found["interval"])) if found["interval"] else ""
    limit = "" if guard["limit"] is None else f", limit {show_value(guard['limit'], as_rate)}"
    verdict = found["verdict"] if found["candidate"]["keys"] or found["verdict"] != "clear" else "no data"
    return (
        guard["metric"] + limit + (f", tolerance {guard['tolerance']}" if guard["tolerance"] else ""),
        verdict + (" (report only)" if guard["report_only"] else ""),
        arm(found["candidate"]),
        arm(found["stable"]),
        difference and difference + interval,
        f"{found['evidence']:.3g} of {found['threshold']:.4g}",
    )


def failing_cases(api: Api, release: Any) -> list[str]:
    report = api.get(f"/v1/reports/{release['id']}", outcome=["failed", "errored"], limit=SHOWN_CASES)
    return [
        f"{case['outcome']} {one_line(case['case'], 40)}: {one_line('; '.join(case['problems']))}"
        + ("" if case["output"] is None else f', got "{one_line(case["output"], 60)}"')
        for case in report["cases"]
    ]
