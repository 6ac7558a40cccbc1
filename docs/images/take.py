"""Takes review.png and rollout.png from the real demo: `.venv/bin/python docs/images/take.py`.

The rollout is the demo's own rollback. The demo approves its releases itself, so for the review this script makes one
more in the editor, after it has eased the gate enough to let a regressed case through.
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import Any

from playwright.sync_api import Browser, Page, sync_playwright

from cli.core.credentials import DEV_FOLDER, read_credentials
from cli.core.invocation import Invocation
from cli.demo.tour import NAME
from tests.api.web import chromium

HERE = Path(__file__).parent
WIDTH = 1200


def main() -> None:
    with sync_playwright() as playwright:
        browser = chromium.launch(playwright, chromium.find(playwright) or sys.exit("There is no Chromium."))
        with demo() as ran:
            author, reviewer = (signed_in(browser, ran, role) for role in ("author", "reviewer"))
            rolled_back = next(release for release in ran["releases"] if release["state"] == "rolled_back")
            take(reviewer, f"/releases/{rolled_back['id']}", "rollout.png", down_to="#history")
            ease_the_gate(ran)
            take(reviewer, f"{release_an_edit(author)}/review", "review.png", down_to="#cases")


@contextmanager
def demo() -> Iterator[dict[str, Any]]:
    command = [sys.executable, "-m", "promptramp", "demo", "--keep", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield json.loads("".join(takewhile(lambda line: line != "}\n", process.stdout or ())) + "}")
        finally:
            process.terminate()


def signed_in(browser: Browser, ran: dict[str, Any], role: str) -> Page:
    page = browser.new_page(base_url=ran["url"], viewport={"width": WIDTH, "height": 800})
    page.goto(ran["sign_in"][role])
    return page


def ease_the_gate(ran: dict[str, Any]) -> None:
    tokens = (read_credentials(Path(ran["folder"]) / DEV_FOLDER) or {})["tokens"]
    with Invocation(url=ran["url"], token=tokens["admin"]) as admin:
        policy = admin.api.get(f"/v1/policies/{NAME}")
        policy["gate"]["min_pass_rate"] = 0.8
        admin.api.request("PUT", f"/v1/policies/{NAME}", policy)


def release_an_edit(page: Page) -> str:
    page.goto(f"/edit/{NAME}@prod")
    message = page.get_by_label("Message 1", exact=True)
    message.fill(message.input_value().replace("parcel", "shipment").replace("fit it best", "match it most closely"))
    page.get_by_label("Changelog").fill("Say shipment, as the warehouse does.")
    page.get_by_role("button", name="Publish and release").click()
    page.get_by_text("Waiting for 1 approval").wait_for()
    return page.url


def take(page: Page, address: str, name: str, down_to: str) -> None:
    page.goto(address)
    bottom = page.locator(down_to).evaluate("part => part.getBoundingClientRect().bottom")
    page.screenshot(path=HERE / name, full_page=True, clip={"x": 0, "y": 0, "width": WIDTH, "height": bottom + 15})


if __name__ == "__main__":
    main()
