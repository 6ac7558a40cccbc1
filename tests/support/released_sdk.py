"""Runs scripts on the SDK of 0.1.0, taken from git history."""

import os
import subprocess
import sys
import tarfile
from io import BytesIO
from pathlib import Path

COMMIT = "33e6709"


def extract_released_sdk(folder):
    if not (folder / "promptramp").exists():
        archive = subprocess.check_output(["git", "archive", COMMIT, "promptramp"], cwd=Path(__file__).parents[2])
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(folder, filter="data")


def run_on_released_sdk(script, folder):
    """Returns the lines that the script prints. The service is the one in the environment."""
    extract_released_sdk(folder)
    is_released = f"import promptramp; assert promptramp.__file__.startswith({str(folder)!r})\n"
    env = os.environ | {"PYTHONPATH": str(folder)}
    ran = subprocess.run(
        [sys.executable, "-c", is_released + script], env=env, capture_output=True, text=True, timeout=120
    )
    assert ran.returncode == 0, ran.stderr
    return ran.stdout.splitlines()
