"""The console script."""

import sys
from pathlib import Path


def main() -> None:
    # A wheel keeps the service's packages in this private folder; a checkout has them at its top level.
    service = Path(__file__).parent / "_service"
    if service.is_dir():
        sys.path.insert(0, str(service))

    from cli.main import run

    run()


if __name__ == "__main__":
    main()
