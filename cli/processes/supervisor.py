"""Runs a command for as long as this process's parent lives: `supervisor.py LOCK COMMAND...`.

The parent holds this process's stdin, so even a SIGKILL of the parent shows here as the end of the input. The lock
makes a restart wait until the previous run's command has exited.
"""

import fcntl
import os
import subprocess
import sys
import threading
from pathlib import Path

GRACE_SECONDS = 3


def main(lock: str, *command: str) -> None:
    with Path(lock).open("w") as lock_file:
        fcntl.flock(lock_file, fcntl.LOCK_EX)
        child = subprocess.Popen(command, stdin=subprocess.DEVNULL)
        threading.Thread(target=_stop_with_parent, args=(child,), daemon=True).start()
        child.wait()


def _stop_with_parent(child: "subprocess.Popen[bytes]") -> None:
    os.read(0, 1)
    child.terminate()
    threading.Event().wait(GRACE_SECONDS)
    child.kill()


if __name__ == "__main__":
    main(*sys.argv[1:])
