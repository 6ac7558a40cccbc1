"""Releases under SDK traffic, while the API, the workers, Temporal and PostgreSQL are killed. See docs/faults.md.

make bench ONLY=faults                       # the short form
make bench ONLY=faults KILLS=200 SEED=1      # the full run
make bench ONLY=faults BREAK=review          # or keys: a promise is broken on purpose
"""

import logging
import os
from collections import Counter
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.fault_run import audit
from benchmarks.fault_run.record import Record
from benchmarks.fault_run.run import run
from benchmarks.fault_run.sabotage import BREAKS
from benchmarks.figures import Figure
from domain.common.names import WORKFLOW

SHORT = 10


def measure() -> list[Figure]:
    kills, seed, breaking = int(os.getenv("KILLS", SHORT)), int(os.getenv("SEED", "1")), os.getenv("BREAK") or None
    if breaking not in (None, *BREAKS):
        raise SystemExit(f"BREAK must be one of: {', '.join(BREAKS)}.")
    # The apps would say so each time that they lose touch.
    logging.getLogger("promptramp").setLevel(logging.ERROR)
    with TemporaryDirectory() as folder:
        return figures(run(Path(folder), seed, kills, prompts=6 if kills <= SHORT else 16, breaking=breaking))


def figures(record: Record) -> list[Figure]:
    broken = audit.broken(record)
    facts = [Figure(what, measured, "", "", None) for what, measured in _facts(record).items()]
    return facts + [
        Figure(promise, f"{len(found)} breaches" + "".join(f": {one!r}" for one in found[:1]), "", "0", not found)
        for promise in audit.PROMISES
        for found in [broken.get(promise, [])]
    ]


def _facts(record: Record) -> dict[str, str]:
    (began, ended), sent = record.storm, record.sent
    meanwhile = [event for event in record.log if began < audit.time_of(event) < ended]
    late = audit.uses_after_stops(record)
    lags = {use[:2]: seconds for use, seconds in sorted(late, key=lambda pair: pair[1])}.values()
    return {
        "SIGKILLs": f"{_tally(record.kills)}; {record.kills_of_ready} hit a ready process; {record.wipes} wipe",
        "Time": f"{ended - began:.0f} s of kills, then {record.settled_at - ended:.0f} s for the last releases",
        "Releases": _tally(Counter(release["state"] for release in record.releases)),
        "Events": f"{len(record.log):,}; amid the kills, workflows logged "
        f"{sum(event['actor'] == WORKFLOW for event in meanwhile):,}, "
        f"with {sum(event['type'] == 'release.promoted' for event in meanwhile)} promotions",
        "Commands": f"{sum(one.acknowledged for one in sent):,} acknowledged, "
        f"{sum(not one.acknowledged for one in sent)} refused, {sum(one.attempts > 1 for one in sent):,} sent again",
        "Apps' `get`s": f"{len(record.uses):,}, of which {sum(use.stale for use in record.uses):,} were marked stale, "
        f"over {record.app_starts} starts",
        "Calls to a stopped version, before the app heard": f"{len(late):,}, after {len(lags)} of "
        f"{len(audit.stops(record))} stops"
        + (f"; the last came {median(lags):.1f} s late at the median, {max(lags):.1f} s at most" if lags else ""),
    }


def _tally(counts: Counter) -> str:
    return f"{counts.total()}: " + ", ".join(f"{count} {name}" for name, count in counts.most_common())
