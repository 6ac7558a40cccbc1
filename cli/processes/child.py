"""A child process that cannot outlive this one."""

import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path


def start_child(name: str, command: Sequence[str], folder: Path, env: Mapping[str, str]) -> "subprocess.Popen[bytes]":
    """Its output goes to `name.log` in the folder. `communicate()` stops it."""
    keeper = Path(__file__).with_name("supervisor.py")
    with (folder / f"{name}.log").open("wb") as log:
        return subprocess.Popen(
            [sys.executable, "-IS", keeper, folder / f"{name}.lock", *command],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            env=env,
            # So that Ctrl-C reaches just this process, which stops things in order.
            start_new_session=True,
        )


def last_words(name: str, folder: Path) -> str:
    return " ".join((folder / f"{name}.log").read_text(errors="replace").splitlines()[-1:])
