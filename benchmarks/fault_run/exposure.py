"""Measures, from the apps' own records, how long harmful canaries served and when users fell back to stable."""

from collections import defaultdict
from itertools import pairwise

LONGEST_GAP = 1
"""Seconds. The apps ask for each prompt about 12 times a second, so in a longer gap the canary was not served."""


def seconds_served(record):
    """Return, for each harmful canary, the sum of the short gaps between its uses by any app.

    Time before and after a fall-back adds up. A canary that a restore brings back counts as a new one, since the
    restore also undid the evidence against it.
    """
    times = defaultdict(list)
    for use in record.uses:
        if use[:2] in record.harmful:
            times[*use[:2], sum(restore.stopped_at < use.at for restore in record.restores)].append(use.at)
    return {
        canary: sum(gap for before, after in pairwise(sorted(ats)) if (gap := after - before) <= LONGEST_GAP)
        for canary, ats in times.items()
    }


def fall_backs(record):
    """Return the harmful canaries in whose place an app got stable, with the reason `unguarded`."""
    newest, found = {}, set()
    for use in sorted(record.uses, key=lambda use: use.at):
        if use[:2] in record.harmful:
            newest[use.prompt] = use[:2]
        elif use.fell_back and use.prompt in newest:
            found.add(newest[use.prompt])
    return found


def outages_with_a_fall_back(record):
    times = [use.at for use in record.uses if use.fell_back and use.prompt in record.harmful_prompts]
    return [outage for outage in record.outages if any(outage.began < at < outage.ended for at in times)]


def share_of_time_live(record):
    """Return the share of the faults' seconds in which an app got a harmful canary, or stable in its place."""
    began, ended = record.storm
    live = {
        int(use.at)
        for use in record.uses
        if began <= use.at <= ended and use.prompt in record.harmful_prompts
        if use.fell_back or use[:2] in record.harmful
    }
    return len(live) / (int(ended) - int(began) + 1)
