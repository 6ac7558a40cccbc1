"""Traffic for a canary, routed as an app would route it and reported over HTTP."""

from uuid import uuid4

from promptramp._core.routing import draw_of, hash_of
from tests.support.story import NAME


def start_canary(service, version="1.0.1", policy=None, **canary):
    canary = {"steps": [50], "step_duration": "1h", "min_keys": 20} | canary
    service.policy(**{"review": {"approvals": 0}, "metrics": {"thumbs_up": {}}, "canary": canary} | (policy or {}))
    if service.serves() is None:
        service.pin("1.0.0")
    release = service.release(version)
    service.until(release, "canary" if canary["steps"] else "prod")
    return release


def routed(service, keys=200, **facts):
    """A call for each key. A fact may be a function of whether the key is on the candidate."""
    draw, calls = draw_of(service.get("/v1/feed", by="app")["pins"][NAME]), []
    for key_hash in (hash_of(f"user-{key}") for key in range(keys)):
        chosen = draw.route(key_hash)
        told = {name: fact(chosen.reason == "candidate") if callable(fact) else fact for name, fact in facts.items()}
        calls.append({"id": uuid4().hex, "prompt": NAME, "key_hash": key_hash, **chosen._asdict(), **told})
    return calls


def report(service, kind, reports, by="app"):
    return service.post(f"/v1/{kind}", {kind: reports}, by)


def failing(on_candidate):
    return "Timeout" if on_candidate else None


def capture(service, count=30, **fields):
    captures = [
        {"call": f"c{n:03}", "prompt": NAME, "version": "1.0.0", "turns": [{"role": "user", "content": f"secret-{n}"}]}
        | fields
        for n in range(count)
    ]
    return report(service, "captures", captures)
