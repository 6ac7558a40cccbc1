"""The promises, checked against a record. It reads the log as plain JSON, and uses none of the service's rules."""

from collections import Counter, defaultdict
from datetime import datetime

from benchmarks.fault_run.people import APPROVERS

INTO_PROD = ("canary.step_started", "release.promoted")
GRACE = 10
"""Seconds after a stop in which an app may not yet know that it is out of touch. Twice what the SDK allows itself."""


def exactly_once(record):
    logged = Counter((event["type"], mark_of(event)) for event in record.log)
    for sent in record.sent:
        if (times := logged[sent.event, sent.mark]) != sent.acknowledged:
            answer = "acknowledged" if sent.acknowledged else "refused"
            yield f"{sent.mark} ({sent.event}) was {answer}, and is in the log {times} times"


def verified(record):
    yield from record.verification["problems"]
    if record.followed != record.log[: len(record.followed)]:
        yield "the log that a reader followed is not the start of the final one"


def gated_and_approved(record):
    cleared = {}
    for version, events in _by_version(record).items():
        entry = next((index for index, event in enumerate(events) if event["type"] in INTO_PROD), None)
        if entry is None:
            continue
        before = events[:entry]
        gates = [event["data"]["gate"]["verdict"] for event in before if event["type"] == "gate.concluded"]
        approvers = {event["actor"] for event in before if event["type"] == "release.approved"}
        if gates == ["pass"] and version not in record.unfit and approvers == set(APPROVERS):
            cleared[version] = time_of(events[entry])
        else:
            yield f"{'@'.join(version)} entered prod with gates {gates} and approvals by {sorted(approvers)}"
    early = Counter(use[:2] for use in record.uses if use.at < cleared.get(use[:2], float("inf")))
    for version, calls in early.items():
        yield f"{'@'.join(version)} had {calls} calls without its gate and approvals"


def stops_are_final(record):
    yield from record.served_after_stop
    for version, events in _by_version(record).items():
        types = [event["type"] for event in events]
        if "release.aborted" in types[:-1]:
            yield f"{'@'.join(version)} has {types[-1]} after its abort"
    for version in {use[:2] for use, late in uses_after_stops(record) if late > GRACE and not use.stale}:
        yield f"an app that was in touch used {'@'.join(version)} over {GRACE} s after it was stopped"


def none_is_stuck(record):
    for release in record.releases:
        if "waiting_for" in release and not (release["needs_a_person"] and release["waiting_for"]):
            yield f"{release['prompt']}@{release['version']} is in {release['state']}: {release['waiting_for']}"


PROMISES = {
    "Each acknowledged command is in the log once, and no refused one": exactly_once,
    "`verify` passes, and a reader of the log missed nothing": verified,
    "No version had prod traffic without its gate and approvals": gated_and_approved,
    "An acknowledged abort or rollback is final": stops_are_final,
    "Every release ended, or waits for a person and says so": none_is_stuck,
    "The apps always got a prompt": lambda record: record.failed_gets,
    "No answer was a 500, and no process ended by itself": lambda record: record.errors,
}


def broken(record):
    """Return each broken promise, with what broke it."""
    return {promise: found for promise, check in PROMISES.items() if (found := list(check(record)))}


def stops(record):
    """When the abort or rollback of each version was acknowledged."""
    kinds = ("release.aborted", "pin.rolled_back")
    times = {(sent.event, sent.mark): sent.at for sent in record.sent if sent.acknowledged and sent.event in kinds}
    found = ((event, times.get((event["type"], event["reason"]))) for event in record.log)
    return {(event["prompt"], event["data"]["version"]): at for event, at in found if at}


def uses_after_stops(record):
    """List each use of a stopped version, with how late it was. An app routes from memory until it learns of a stop."""
    stopped = stops(record)
    return [(use, use.at - stopped[use[:2]]) for use in record.uses if use.at > stopped.get(use[:2], use.at)]


def mark_of(event):
    return event["data"]["about"]["changelog"] if event["type"] == "version.published" else event["reason"]


def time_of(event):
    return datetime.fromisoformat(event["at"]).timestamp()


def _by_version(record):
    """A team releases each version once."""
    found = defaultdict(list)
    for event in record.log:
        if "release" in event["data"]:
            found[event["prompt"], event["data"]["version"]].append(event)
    return found
