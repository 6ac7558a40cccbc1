"""Finds a Chromium for Playwright to drive. Run as a module, it installs Chromium if there is none."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

NAMES = (
    "chromium",
    "chromium-browser",
    "google-chrome",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
)
QUIET = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
)
MISSING = "the browser tests were SKIPPED, since there is no Chromium. Install one, or set CHROMIUM to its path"


def find(playwright):
    """A browser that is named must be there: `.ci/run` names one, so that it can never skip."""
    if named := os.environ.get("CHROMIUM"):
        return shutil.which(named) or named
    own = playwright.chromium.executable_path
    return next(filter(None, map(shutil.which, NAMES)), own if Path(own).exists() else None)


def launch(playwright, path):
    return playwright.chromium.launch(executable_path=path, args=QUIET)


def _is_there():
    with sync_playwright() as playwright:
        return find(playwright) is not None


def _install():
    command = [sys.executable, "-m", "playwright", "install", "--no-shell", "chromium"]
    print("No Chromium was found, so Playwright is installing its own.", flush=True)
    try:
        subprocess.run(command, check=True, timeout=300)
    except subprocess.SubprocessError:
        print("It could not, so the browser tests will be SKIPPED.")


if __name__ == "__main__" and not _is_there():
    _install()
