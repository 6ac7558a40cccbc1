"""Runs the demo's four releases and narrates them.

The demo only starts and approves releases and simulates users. Every verdict comes from the service.
"""

import asyncio
import os
import signal
import sys
import threading
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.status import Status
from rich.text import Text

from cli.core.credentials import DEV_FOLDER
from cli.core.invocation import Invocation
from cli.core.output import inert, moment, one_line
from cli.demo.environment import DemoEnvironment, set_up
from cli.operations.publish import publish_file
from cli.render.log import log_table
from cli.render.pins import pins_table
from cli.render.release import failing_cases, headline, serving
from cli.render.sign_in import describe_sign_in_links
from cli.render.why import describe as describe_why
from promptramp import Client, PromptrampError

if TYPE_CHECKING:
    from cli.demo.users import Users

NAME = "support/router"
RELEASES = (
    ("1.0.0", "A first version needs the gate and a second person"),
    ("1.1.0", "A friendlier wording, which an app cannot parse"),
    ("1.2.0", "A small edit that the suite has no case for"),
    ("1.3.0", "A better version"),
)
USERS_PER_POLL = 40
MAX_WAITING_GRADES = 20
"""Users wait for a grader that is this far behind, since more samples would only slow it or cost more."""
RELEASE_TIMEOUT_SECONDS = 300
_COLOURS = {"prod": "green", "blocked": "red", "rolled_back": "red"}


def run_demo(cli: Invocation, keep: bool, live: bool) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    # Everything but Claude is on loopback, whatever proxy the machine has.
    os.environ["no_proxy"] = ",".join(
        filter(None, ["127.0.0.1", os.environ.get("no_proxy", os.environ.get("NO_PROXY"))])
    )
    console = Console(stderr=cli.as_json, markup=False, highlight=False, emoji=False, soft_wrap=True)
    console.print("Starting a real Temporal server, the API and a worker, in a temporary folder.")
    with set_up(live) as environment, ExitStack() as stack:
        console.print(
            "Claude answers and grades. Users with the same version and ticket share a reply. Grading stops at $2."
            if live
            else "A fake model stands in for Claude: it answers and grades by matching words. --live uses Claude."
        )
        console.print("The app reports no score. Workers grade a sample of its replies against a rubric.")
        tour = Tour(environment, console, stack)
        releases = tour.run()
        result = {"url": environment.credentials["url"], "folder": str(environment.folder), "releases": releases}
        links = _sign_in_links(environment) if keep else {}
        cli.emit(result | {"sign_in": links}, _closing_message(environment, links, releases))
        if keep:
            with suppress(KeyboardInterrupt):
                threading.Event().wait()


class Tour:
    def __init__(self, environment: DemoEnvironment, console: Console, stack: ExitStack) -> None:
        self._folder, self._console = environment.folder, console
        url, tokens = environment.credentials["url"], environment.credentials["tokens"]
        self._cli_as = {role: stack.enter_context(Invocation(url=url, token=token)) for role, token in tokens.items()}
        self._api = self._cli_as["author"].api
        self._users = _users(environment, stack.enter_context(Client(url=url, token=tokens["app"], env="prod")))
        self._time_during_canary: str | None = None

    def run(self) -> list[Any]:
        from formats.policy import load_policy

        policy = load_policy(self._folder / "policy.yaml").model_dump(mode="json")
        self._cli_as["admin"].api.request("PUT", f"/v1/policies/{NAME}", policy)
        releases = []
        for number, (version, title) in enumerate(RELEASES, 1):
            self._heading(f"{number}. {title}")
            releases.append(self._release(version))
        self._show_history()
        self._show_a_bad_answer(releases[2])
        return releases

    def _release(self, version: str) -> Any:
        published = publish_file(self._cli_as["author"], self._folder / f"router-{version}.yaml")
        ref = f"{NAME}@{published['version']}"
        self._say(f"author releases {ref}: {self._api.get('/v1/version', ref=ref)['about']['changelog']}")
        with self._console.status("") as status:
            release, served = self._drive_release(self._api.post("/v1/releases", {"ref": ref}), status)
        self._say(headline(release), f"bold {_COLOURS.get(release['state'], '')}")
        for line in failing_cases(self._api, release) if release["state"] == "blocked" else ():
            self._say(f"  {line}")
        if served:
            self._say(
                f"{served[release['version']]:,} of {served.total():,} users met {release['version']} in the canary."
            )
        self._say(serving(release["prod"]))
        return {key: release[key] for key in ("id", "prompt", "version", "state", "reason")}

    def _drive_release(self, release: Any, status: Status) -> tuple[Any, Counter[str]]:
        served, weight, deadline = Counter[str](), 0, time.monotonic() + RELEASE_TIMEOUT_SECONDS
        while release["state"] in ("draft", "eval", "review", "staging", "canary"):
            if release["paused"] or time.monotonic() > deadline:
                raise PromptrampError(f"{headline(release)} It still waits for {release['waiting_for']}.")
            status.update(Text(inert(one_line(f"{release['state']}: waiting for {release['waiting_for']}"))))
            if release["needs_a_person"]:
                self._say(f"The gate passed: {release['gate']['summary']}. reviewer approves.")
                self._cli_as["reviewer"].api.post(f"/v1/releases/{release['id']}/approve", {"reason": "looks right"})
            elif release["state"] == "canary" and release["grading"]["waiting"] < MAX_WAITING_GRADES:
                if release["weight"] != weight:
                    self._say(f"Canary at {(weight := release['weight']):g}% of users.{_pass_rates(release)}")
                    self._time_during_canary = self._time_during_canary or datetime.now(UTC).isoformat()
                served.update(self._users.visit() for _ in range(USERS_PER_POLL))
            else:
                time.sleep(0.3 if release["state"] == "canary" else 0.05)
            release = self._api.get(f"/v1/releases/{release['id']}")
        return release, served

    def _show_history(self) -> None:
        events, version = self._api.get("/v1/log", prompt=NAME), RELEASES[2][0]
        self._heading(f"5. All of it is in the log. Of its {len(events)} events, these are about {version}")
        self._say(log_table([event for event in events if event["data"].get("version") == version]))
        if self._time_during_canary:
            self._heading(f"6. What was live at {moment(self._time_during_canary)}")
            self._say(pins_table(self._api.get("/v1/pins", at=self._time_during_canary)))
        self._heading("And now")
        self._say(pins_table(self._api.get("/v1/pins")))

    def _show_a_bad_answer(self, release: Any) -> None:
        from cli.operations.cases import cases_from
        from formats.suites.from_captures import as_yaml

        found = self._api.get(f"/v1/why/{release['id']}", limit=1)
        # With --live, Claude decides how the release ends.
        if not (calls := [example["call"] for example in found["examples"]]):
            return
        self._heading(f"7. What {release['version']} got wrong")
        self._say(f"$ promptramp why {release['id']} --limit 1", "bold")
        self._say(describe_why(found | {"stable_examples": []}))
        self._heading("8. That answer as a case, with which the gate stops the same fault next time")
        self._say(f"$ promptramp cases {NAME} --release {release['id']} --call {calls[0]}", "bold")
        failing = self._api.get("/v1/captures", prompt=NAME, release=release["id"], call=calls)
        self._say(as_yaml({"cases": cases_from(failing, (), None)}))

    def _heading(self, text: str) -> None:
        self._console.print(f"\n{text}", style="bold cyan")

    def _say(self, text: str, style: str | None = None) -> None:
        self._console.print("\n".join(f"   {line}" for line in inert(text).splitlines()), style=style)


def _users(environment: DemoEnvironment, client: Client) -> "Users":
    import anthropic

    from cli.demo.users import Users

    live = environment.model_url is None
    claude = anthropic.Anthropic() if live else anthropic.Anthropic(base_url=environment.model_url, api_key="fake")
    return Users(client, claude, NAME, environment.folder / "tickets.txt", reuse_replies=live)


def _pass_rates(release: Any) -> str:
    guards = release["look"]["guards"] if release["look"] else ()
    graded = (g for g in guards if g["guard"]["metric"] == "right_queue" and g["difference"] is not None)
    return "".join(
        f" Graded right so far: {g['candidate']['mean']:.0%}, against stable's {g['stable']['mean']:.0%}."
        for g in graded
    )


def _sign_in_links(environment: DemoEnvironment) -> dict[str, str]:
    from cli.processes.dev import database_in, sign_in_links

    with closing(database_in(environment.folder / DEV_FOLDER)) as database:
        return asyncio.run(sign_in_links(database, environment.credentials["url"], environment.credentials["tokens"]))


def _closing_message(environment: DemoEnvironment, links: dict[str, str], releases: list[Any]) -> str:
    if not links:
        return "\nNext: `promptramp demo --keep` leaves this up to explore, and `promptramp dev` starts your own."
    return f"""
The service stays up until Ctrl-C, and then its folder is deleted.

  API          {environment.credentials["url"]}
  Temporal UI  {environment.credentials["temporal_ui"]}

{describe_sign_in_links(links)}

Its prompts are in this folder. In another terminal, try:

  cd {environment.folder}
  promptramp log
  promptramp why {releases[2]["id"]}
  promptramp rollback {NAME} --from {RELEASES[-1][0]}
"""
