"""The promises, checked against a record. It reads the log as plain JSON, and uses none of the service's rules."""

from collections import Counter, defaultdict
from datetime import datetime

from benchmarks.fault_run import exposure
from benchmarks.fault_run.people import APPROVERS, MAX_UNGUARDED_SECONDS

INTO_PROD = ("canary.step_started", "release.promoted")
GRACE = 10
"""Seconds after a stop in which an app may not yet know that it is out of touch. Twice what the SDK allows itself."""
LONGEST_HARM = MAX_UNGUARDED_SECONDS + 10


def exactly_once(record):
    """A restore may lose a command, but only one that was acknowledged after its backup began."""
    logged = _commands_in(record.log)
    lost = [(restore.backed_up_at, _commands_in(restore.lost)) for restore in record.restores]
    for sent in record.sent:
        command = sent.event, sent.mark
        times = logged[command] + sum(commands[command] for since, commands in lost if sent.at > since)
        if times != sent.acknowledged:
            answer = "acknowledged" if sent.acknowledged else "refused"
            yield f"{sent.mark} ({sent.event}) was {answer}, and is in the log {times} times"


def verified(record):
    yield from record.verification["problems"]
    for followed, log in [(record.followed, record.log), *((r.followed, r.log_before) for r in record.restores)]:
        if followed != log[: len(followed)]:
            yield "the log that a reader followed is not the start of the final one"


def gated_and_approved(record):
    cleared, breaches = {}, {}
    for version, events in _histories(record):
        entry = next((index for index, event in enumerate(events) if event["type"] in INTO_PROD), None)
        if entry is None:
            continue
        before = events[:entry]
        gates = [event["data"]["gate"]["verdict"] for event in before if event["type"] == "gate.concluded"]
        approvers = {event["actor"] for event in before if event["type"] == "release.approved"}
        if gates == ["pass"] and version not in record.unfit and approvers == set(APPROVERS):
            cleared.setdefault(version, time_of(events[entry]))
        else:
            breaches[version] = (
                f"{'@'.join(version)} entered prod with gates {gates} and approvals by {sorted(approvers)}"
            )
    yield from breaches.values()
    early = Counter(use[:2] for use in record.uses if use.at < cleared.get(use[:2], float("inf")))
    for version, calls in early.items():
        yield f"{'@'.join(version)} had {calls} calls without its gate and approvals"


def stops_are_final(record):
    yield from record.served_after_stop
    for version, events in _histories(record):
        types = [event["type"] for event in events]
        if "release.aborted" in types[:-1]:
            yield f"{'@'.join(version)} has {types[-1]} after its abort"
    for version in {use[:2] for use, late in uses_after_stops(record) if late > GRACE and not use.stale}:
        yield f"an app that was in touch used {'@'.join(version)} over {GRACE} s after it was stopped"


def harm_is_brief(record):
    for (prompt, version, _), seconds in exposure.seconds_served(record).items():
        if seconds > LONGEST_HARM:
            yield f"{prompt}@{version} served for {seconds:.1f} s"


def none_is_stuck(record):
    for release in record.releases:
        if "waiting_for" in release and not (release["needs_a_person"] and release["waiting_for"]):
            yield f"{release['prompt']}@{release['version']} is in {release['state']}: {release['waiting_for']}"


PROMISES = {
    "Each acknowledged command is in the log once, and no refused one": exactly_once,
    "`verify` passes, and a reader of the log missed nothing": verified,
    "No version had prod traffic without its gate and approvals": gated_and_approved,
    "An acknowledged abort or rollback is final": stops_are_final,
    "No harmful canary served for longer than `max_unguarded` plus 10 s": harm_is_brief,
    "Every release ended, or waits for a person and says so": none_is_stuck,
    "The apps always got a prompt": lambda record: record.failed_gets,
    "No answer was a 500, and no process ended by itself": lambda record: record.errors,
}


def broken(record):
    """Return each broken promise, with what broke it."""
    return {promise: found for promise, check in PROMISES.items() if (found := list(check(record)))}


def stops(record):
    """List each acknowledged abort or rollback as a version, a time, and when a restore undid it, if one did."""
    kinds = ("release.aborted", "pin.rolled_back")
    times = {(sent.event, sent.mark): sent.at for sent in record.sent if sent.acknowledged and sent.event in kinds}
    parts = [(record.log, float("inf")), *((restore.lost, restore.stopped_at) for restore in record.restores)]
    return [
        ((event["prompt"], event["data"]["version"]), at, undone_at)
        for events, undone_at in parts
        for event in events
        if (at := times.get((event["type"], event["reason"])))
    ]


def uses_after_stops(record):
    """List each use of a stopped version, with how late it was. An app routes from memory until it learns of a stop."""
    periods = defaultdict(list)
    for version, *period in stops(record):
        periods[version].append(period)
    return [(use, use.at - at) for use in record.uses for at, end in periods.get(use[:2], ()) if at < use.at < end]


def commands_lost(record):
    lost = _commands_in(event for restore in record.restores for event in restore.lost)
    return [sent for sent in record.sent if lost[sent.event, sent.mark]]


def mark_of(event):
    return event["data"]["about"]["changelog"] if event["type"] == "version.published" else event["reason"]


def time_of(event):
    return datetime.fromisoformat(event["at"]).timestamp()


def _commands_in(events):
    return Counter((event["type"], mark_of(event)) for event in events)


def _histories(record):
    """Yield each version's events, in each log that a restore replaced and in the final one. Each is released once."""
    for log in [*(restore.log_before for restore in record.restores), record.log]:
        found = defaultdict(list)
        for event in log:
            if "release" in event["data"]:
                found[event["prompt"], event["data"]["version"]].append(event)
        yield from found.items()
