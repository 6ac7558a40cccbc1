"""Runs the benchmarks, each in a process of its own, and prints one Markdown table."""

import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

from benchmarks.figures import Figure


def main(names: list[str]) -> None:
    known = sorted(path.stem for path in Path(__file__).parent.glob("*.py") if "\ndef measure(" in path.read_text())
    if unknown := set(names) - set(known):
        sys.exit(f"There is no benchmark named {unknown.pop()}. There are: {', '.join(known)}.")
    print("| Benchmark | What | Measured | Baseline, same run | Target | Met |\n|---|---|---|---|---|---|")
    for name in names or known:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            figures: list[Figure] = process.submit(import_module(f"benchmarks.{name}").measure).result()
        for figure in figures:
            met = {True: "yes", False: "**no**", None: ""}[figure.met]
            print("| " + " | ".join([name, *figure[:-1], met]) + " |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
