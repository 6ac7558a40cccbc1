"""Starts the CLI. This is the entry point of the `promptramp` console script."""

import gc
import sys
from pathlib import Path


def main() -> None:
    # A wheel keeps the service's packages in this private folder; a checkout has them at its top level.
    service = Path(__file__).parent / "_service"
    if service.is_dir():
        sys.path.insert(0, str(service))

    # A short command is mostly imports. Garbage collection during them and at exit takes a fifth of its time.
    gc.set_threshold(200_000)
    from cli.main import run

    try:
        run()
    finally:
        gc.freeze()


if __name__ == "__main__":
    main()
