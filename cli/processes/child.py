"""Starts a child process that cannot outlive this process."""

import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path


def start_child(name: str, command: Sequence[str], folder: Path, env: Mapping[str, str]) -> "subprocess.Popen[bytes]":
    """Start a command under the supervisor, with its output in `<name>.log` in the folder. `communicate()` stops it."""
    supervisor = Path(__file__).with_name("supervisor.py")
    with (folder / f"{name}.log").open("wb") as log:
        return subprocess.Popen(
            [sys.executable, "-IS", supervisor, folder / f"{name}.lock", *command],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            env=env,
            # So that Ctrl-C reaches only this process, which stops things in order.
            start_new_session=True,
        )


def last_log_line(name: str, folder: Path) -> str:
    return " ".join((folder / f"{name}.log").read_text(errors="replace").splitlines()[-1:])
