"""Lists who may use each route, with a valid request for the route. A new route needs a row here."""

from typing import Literal, NamedTuple

from tests.support.case_files import PNG_HASH
from tests.support.scene import NOWHERE
from tests.support.service import SUITE
from tests.support.story import NAME, content

Limit = Literal["refused", "filtered", "hidden", "free"]
"""How a route answers a limited token. Filtered: the answer has nothing beyond the limit. Hidden: a 404."""


class Row(NamedTuple):
    route: str
    role: str | None
    """The lowest role that may use the route. None if the route needs no token."""
    prefix: Limit = "refused"
    """For a token that is limited to other prompts."""
    env: Limit = "refused"
    """For a token that is limited to dev. Each request that can name an environment is about prod."""
    query: str = ""
    body: dict | None = None
    """JSON, or a page's form."""
    fills: dict[str, str] | None = None
    """For the path, where the scene has no such name. They may use the scene's."""

    @property
    def is_a_page(self):
        return not self.route.split()[1].startswith(("/v1/", "/api/", "/healthz", "/readyz", "/openapi", "/metrics"))


_OPEN, _READS = {"prefix": "free", "env": "free"}, {"env": "free"}
_LISTS, _LISTS_PINS = {"prefix": "filtered", "env": "free"}, {"prefix": "filtered", "env": "filtered"}
_PROMPT, _WHY = f"prompt={NAME}", {"reason": "a reason"}
_REF, _NEXT = f"{NAME}@1.0.1", f"{NAME}@1.0.2"
_VERSION = {"name": NAME, "content": content("New.").model_dump(mode="json"), "about": {"changelog": "Reworded."}}
_CALL = {"prompt": NAME, "version": "1.0.1"}
_WAIVER = {"approver": "lead"} | _WHY

API = [
    Row("GET /healthz", None, **_OPEN),
    Row("GET /readyz", None, **_OPEN),
    Row("GET /openapi.json", None, **_OPEN),
    # Apps
    Row("GET /v1/whoami", "app", **_OPEN),
    Row("GET /v1/resolve", "app", query=_PROMPT),
    Row("POST /v1/render", "app", body={"prompt": NAME}),
    Row("GET /v1/feed", "app", prefix="filtered"),
    Row("GET /v1/feed/stream", "app", prefix="filtered"),
    Row("POST /v1/calls", "app", **_LISTS_PINS, body={"calls": [{"id": "new", **_CALL}]}),
    Row("POST /v1/captures", "app", **_LISTS_PINS, body={"captures": [{"call": "new", **_CALL}]}),
    Row("POST /v1/scores", "app", **_LISTS_PINS, body={"scores": [{"call": "known", "name": "thumbs_up", "value": 0}]}),
    Row("GET /api/public/v2/prompts", "app", **_LISTS_PINS),
    Row("GET /api/public/v2/prompts/{name}", "app"),
    # Versions and suites
    Row("GET /v1/version", "app", **_READS, query=f"ref={_REF}"),
    Row("GET /v1/versions", "app", **_READS, query=_PROMPT),
    Row("GET /v1/diff", "app", **_READS, query=f"before={NAME}@1.0.0&after={_REF}"),
    Row("GET /v1/prompts", "viewer", **_LISTS_PINS),
    Row("POST /v1/versions", "author", env="free", body=_VERSION),
    Row("POST /v1/syncs", "author", env="free", body={"versions": [_VERSION]}),
    Row("POST /v1/syncs", "author", body={"versions": [_VERSION | {"suite": "{suite}"}], "release": True}),
    Row("POST /v1/syncs", "admin", body={"policies": {NAME: {}}}),
    Row("POST /v1/deprecations", "author", body={"ref": _REF} | _WHY),
    # A suite belongs to no prompt, and its hash is known only to those who can read a version that has it.
    Row("POST /v1/suites", "author", **_OPEN, body=SUITE),
    Row("GET /v1/suites/{suite}", "viewer", **_OPEN),
    # Policies and pins
    Row("GET /v1/policies/{prompt}", "viewer", **_READS),
    Row("PUT /v1/policies/{prompt}", "admin", body={}),
    Row("POST /v1/plans", "viewer", body={"prompt": NAME, "usage": {"calls_a_day": 1000}}),
    Row("GET /v1/pins", "viewer", **_LISTS_PINS),
    Row("POST /v1/pins", "author", env="free", body={"ref": _REF, "env": "dev"}),
    Row("POST /v1/pins", "admin", body={"ref": _REF, "env": "staging"} | _WHY),
    Row("POST /v1/pins", "admin", body={"ref": _REF, "env": "prod"} | _WHY),
    Row("POST /v1/rollbacks", "author", body={"prompt": NAME, "from": "1.0.0"}),
    # Releases
    Row("GET /v1/releases", "viewer", **_LISTS),
    Row("GET /v1/releases/{release}", "viewer", **_READS),
    Row("GET /v1/reports/{release}", "viewer", **_READS),
    Row("GET /v1/why/{release}", "viewer", **_READS),
    Row("GET /v1/looks/{release}", "viewer", **_READS),
    Row("POST /v1/releases", "author", body={"ref": _NEXT}),
    Row("POST /v1/releases", "admin", body={"ref": _NEXT, "waive_tags": ["safety"]} | _WHY),
    *(Row(f"POST /v1/releases/{{release}}/{verb}", "reviewer") for verb in ("approve", "resume", "reject")),
    *(Row(f"POST /v1/releases/{{release}}/{verb}", "author") for verb in ("pause", "abort", "retry")),
    Row("POST /v1/releases/{release}/promote", "admin", body=_WHY),
    Row("POST /v1/releases/{release}/waive", "admin", body=_WAIVER),
    # Experiments
    Row("GET /v1/experiments", "viewer", **_LISTS),
    Row("GET /v1/experiments/{experiment}", "viewer", **_READS),
    Row("POST /v1/experiments", "author", body={"variants": [_NEXT], "metric": "error"}),
    *(Row(f"POST /v1/experiments/{{experiment}}/{verb}", "reviewer") for verb in ("approve", "reject")),
    Row("POST /v1/experiments/{experiment}/waive", "admin", body=_WAIVER),
    Row("POST /v1/experiments/{experiment}/stop", "author"),
    # Traffic
    Row("GET /v1/captures", "viewer", query=_PROMPT),
    *(Row(f"GET /v1/stats{what}", "viewer", query=f"{_PROMPT}&env=prod") for what in ("", "/series", "/comments")),
    Row("GET /v1/calls/{call}", "viewer", prefix="hidden", env="hidden"),
    Row("POST /v1/erasures", "admin", body={"key_hash": "0" * 32}),
    # The log
    Row("GET /v1/log", "viewer", **_LISTS),
    Row("GET /v1/log/records", "viewer"),
    Row("GET /v1/verify", "viewer"),
    Row("POST /v1/rebuild", "admin"),
    # Tokens and webhooks
    Row("GET /v1/tokens", "admin"),
    Row("POST /v1/tokens", "admin", body={"actor": "new", "role": "app"}),
    Row("DELETE /v1/tokens/{token}", "admin"),
    Row("GET /v1/webhooks", "viewer"),
    Row("GET /v1/webhooks/{webhook}/deliveries", "viewer"),
    Row("POST /v1/webhooks", "admin", body={"url": NOWHERE}),
    Row("POST /v1/webhooks/{webhook}/test", "admin"),
    Row("POST /v1/webhooks/{webhook}/redeliver", "admin"),
    Row("DELETE /v1/webhooks/{webhook}", "admin"),
]

_VERBS = {"reviewer": ("approve", "resume", "reject"), "author": ("pause", "abort", "retry"), "admin": ("promote",)}
_EXPERIMENT, _VARIANT = {"id": "{experiment}"}, {"id": "{experiment}.1"}
_DESIGN = {"variant.1.0.2": "on", "metric": "error", "min_duration": "1d", "max_duration": "7d"}
_FIRST_VERSION = {"name": "support/new", "message.0.role": "user", "message.0.syntax": "jinja", "message.0.text": "Hi."}

PAGES = [
    Row("GET /static/{name}", None, **_OPEN, fills={"name": "app.css"}),
    Row("GET /sign-in", None, **_OPEN),
    Row("GET /", "viewer", **_LISTS),
    Row("GET /releases", "viewer", **_LISTS),
    Row("GET /audit", "viewer", **_LISTS),
    Row("GET /audit.csv", "viewer", **_LISTS),
    Row("GET /live", "viewer", **_LISTS),
    Row("GET /prompts/{name}", "viewer", **_READS),
    Row("GET /versions/{ref}", "viewer", **_READS),
    Row("GET /compare/{name}", "viewer", **_READS, query="before=1.0.0&after=1.0.1"),
    *(Row(f"GET /releases/{{id}}{tab}", "viewer", **_READS) for tab in ("", "/review", "/cases")),
    Row("GET /case-files/{name}", "viewer", **_READS, query=f"file={PNG_HASH}"),
    Row("GET /new-prompt", "author", **_OPEN),
    Row("POST /new-prompt", "author", **_READS, body=_FIRST_VERSION | {"do": "publish"}),
    Row("GET /edit/{ref}", "author", **_READS),
    Row("POST /edit/{ref}", "author", **_READS, body={}),
    Row("POST /prompts/{name}", "author", body={"env": "prod", "from": "1.0.0", "to": "1.0.1"}),
    Row("POST /versions/{ref}", "author", body={}),
    *(
        Row("POST /releases/{id}/{verb}", role, body=_WHY, fills={"verb": verb})
        for role, verbs in _VERBS.items()
        for verb in verbs
    ),
    Row("GET /experiments", "viewer", **_LISTS),
    Row("GET /experiments/{id}", "viewer", **_READS, fills=_EXPERIMENT),
    *(Row(f"GET /variants/{{id}}/{tab}", "viewer", **_READS, fills=_VARIANT) for tab in ("review", "cases")),
    *(
        Row("POST /variants/{id}/{verb}", "reviewer", body=_WHY, fills=_VARIANT | {"verb": verb})
        for verb in ("approve", "reject")
    ),
    *(
        Row("POST /experiments/{id}/{verb}", "author", body=_WHY, fills=_EXPERIMENT | {"verb": verb})
        for verb in ("stop", "release")
    ),
    Row("GET /new-experiment/{name}", "author", **_READS),
    Row("POST /new-experiment/{name}", "author", body=_DESIGN),
]

WALKED_APART = {"POST /sign-in", "GET /sign-in/{link}", "POST /sign-out", "GET /{path}"}
"""Routes that start or end a session, or are not pages. Each has its own test."""
