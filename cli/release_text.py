"""A release, in words."""

from typing import Any

from cli.api import Api
from cli.output import one_line

SHOWN_CASES = 5


def serving(pin: Any, env: str = "prod") -> str:
    if pin["version"] is None:
        return f"{env} serves nothing."
    candidate = f", and {pin['candidate']} to {pin['weight']:g}% of keys" if pin["candidate"] else ""
    return f"{env} serves {pin['version']}{candidate}."


def headline(release: Any) -> str:
    subject, state, reason = f"{release['prompt']} {release['version']}", release["state"], release["reason"]
    if release["waiting_for"] is None and state != "prod":
        ending = state.replace("_", " ")
        return f"{subject} {reason if reason.startswith(ending) else f'{ending}: {reason}'}."
    place = f"in canary at {release['weight']:g}%" if state == "canary" else f"in {state}"
    return f"{subject} is {place}" + (f", paused: {reason}." if release["paused"] else ".")


def describe(api: Api, release: Any) -> str:
    lines = [f"{headline(release)} {serving(release['prod'])}", f"  release      {release['id']}"]
    if release["gate"]:
        lines.append(f"  gate         {release['gate']['verdict']}: {release['gate']['summary']}")
    if release["state"] == "blocked":
        lines += failing_cases(api, release)
    for kind in ("removed", "changed"):
        if cases := (release["suite_changes"] or {}).get(kind):
            lines.append(f"  suite        {len(cases):,} {kind} since prod's release: {one_line(', '.join(cases))}")
    if release["approvals"]:
        lines.append(f"  approved by  {', '.join(approval['actor'] for approval in release['approvals'])}")
    for guard in release["look"]["guards"] if release["look"] else ():
        lines.append(f"  guard        {guard['verdict']}: {guard['summary']}")
    if release["waiting_for"]:
        lines.append(f"  waiting for  {release['waiting_for']}")
    if release["needs_a_person"]:
        verb, role = "resume" if release["paused"] else "approve", " --as reviewer" if api.credentials.dev_role else ""
        lines.append(f"  next         promptramp {verb} {release['prompt']}{role}")
    return "\n".join(lines)


def failing_cases(api: Api, release: Any) -> list[str]:
    report = api.get(f"/v1/reports/{release['id']}", outcome=["failed", "errored"], limit=SHOWN_CASES)
    return [
        f"    {case['outcome']} {one_line(case['case'], 40)}: {one_line('; '.join(case['problems']))}"
        + ("" if case["output"] is None else f', got "{one_line(case["output"], 60)}"')
        for case in report["cases"]
    ]
