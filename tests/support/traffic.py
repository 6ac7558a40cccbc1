"""Calls and scores at chosen times, reported over HTTP."""

from datetime import UTC, datetime, timedelta
from uuid import uuid4

from promptramp._core.routing import hash_of
from tests.support.canaries import report
from tests.support.story import NAME


def ago(**length):
    return (datetime.now(UTC) - timedelta(**length)).isoformat()


def call(key=None, **facts):
    return {"id": uuid4().hex, "prompt": NAME, "version": "1.0.0", "key_hash": hash_of(key)} | facts


def send(service, *calls):
    """Gives their ids."""
    for start in range(0, len(calls), 1000):
        assert report(service, "calls", calls[start : start + 1000])["refused"] == []
    return [each["id"] for each in calls]


def score(service, call_id, value, name="thumbs_up", **fields):
    return report(service, "scores", [{"call": call_id, "name": name, "value": value} | fields])


def stats(service, **query):
    """By version."""
    return {row["version"]: row for row in service.get("/v1/stats", prompt=NAME, **query)["versions"]}


def rows(service, table):
    return service.run(
        service.database.read(lambda session: session.connection().exec_driver_sql(f"SELECT * FROM {table}").all())
    )
