"""Releases under SDK traffic, amid kills, freezes, a full disk, restores and skewed clocks. See docs/faults.md.

make bench ONLY=faults                       # the short form
make bench ONLY=faults FAULTS=1000 SEED=1    # the full run
make bench ONLY=faults BREAK=review          # or keys, or fallback: a promise is broken on purpose
"""

import os
from collections import Counter
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.fault_run import audit, exposure
from benchmarks.fault_run.people import MAX_UNGUARDED_SECONDS
from benchmarks.fault_run.plan import OUTAGE_SECONDS, SHORT, plan
from benchmarks.fault_run.record import Record
from benchmarks.fault_run.run import run
from benchmarks.fault_run.sabotage import BREAKS
from benchmarks.figures import Figure
from domain.common.names import WORKFLOW


def measure() -> list[Figure]:
    faults, seed, breaking = int(os.getenv("FAULTS", SHORT)), int(os.getenv("SEED", "1")), os.getenv("BREAK") or None
    if breaking not in (None, *BREAKS):
        raise SystemExit(f"BREAK must be one of: {', '.join(BREAKS)}.")
    with TemporaryDirectory() as folder:
        return figures(
            run(Path(folder), seed, plan(seed, faults), prompts=6 if faults <= SHORT else 12, breaking=breaking)
        )


def figures(record: Record) -> list[Figure]:
    broken = audit.broken(record)
    facts = [Figure(what, measured, "", "", None) for what, measured in _facts(record).items()]
    return facts + [
        Figure(promise, f"{len(found)} breaches" + "".join(f": {one!r}" for one in found[:3]), "", "0", not found)
        for promise in audit.PROMISES
        for found in [broken.get(promise, [])]
    ]


def _facts(record: Record) -> dict[str, str]:
    (began, ended), sent = record.storm, record.sent
    meanwhile = [event for event in record.log if began < audit.time_of(event) < ended]
    late = audit.uses_after_stops(record)
    lags = {use[:2]: seconds for use, seconds in sorted(late, key=lambda pair: pair[1])}.values()
    return {
        **_faults(record),
        "Time": f"{ended - began:.0f} s of faults, then {record.settled_at - ended:.0f} s for the last releases",
        **_harm(record),
        "Releases": _tally(Counter(release["state"] for release in record.releases)),
        "Events": f"{len(record.log):,}; amid the faults, workflows logged "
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


def _faults(record: Record) -> dict[str, str]:
    def victims(kind: str) -> str:
        return _tally(Counter({victim: count for (of, victim), count in record.faults.items() if of == kind}))

    kinds = Counter(kind for kind, _ in record.faults.elements())
    return {
        "Faults": _tally(kinds),
        "SIGKILLs": f"{victims('kill')}; {sum(record.kills_were_of_ready)} hit a ready process; {record.wipes} wipe",
        "Freezes": victims("freeze"),
        "Clock skews": victims("skew"),
        "Restores": f"{len(record.restores)}, which undid {sum(len(each.lost) for each in record.restores)} events "
        f"and {len(audit.commands_lost(record))} acknowledged commands",
    }


def _harm(record: Record) -> dict[str, str]:
    served, met = list(exposure.seconds_served(record).values()) or [0], exposure.outages_with_a_fall_back(record)
    return {
        "Harmful canaries": f"{len(exposure.seconds_served(record))} reached an app, and one was live for "
        f"{exposure.share_of_time_live(record):.0%} of the time; {len(exposure.fall_backs(record))} fell back",
        "Time that a harmful canary served": f"{median(served):.1f} s at the median, {max(served):.1f} s at most, "
        f"with a `max_unguarded` of {MAX_UNGUARDED_SECONDS} s",
        f"Outages of {OUTAGE_SECONDS} s": f"{len(record.outages)}, with a fall-back in {len(met)}"
        + "".join(f"; none with {outage.name}" for outage in record.outages if outage not in met),
    }


def _tally(counts: Counter) -> str:
    return f"{counts.total()}: " + ", ".join(f"{count} {name}" for name, count in counts.most_common())
