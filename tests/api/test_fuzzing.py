"""schemathesis makes requests from the OpenAPI document, valid and not, and each goes to both databases.

FUZZ_EXAMPLES=200 makes more. No worker runs, so a webhook that a request creates is never sent to.
"""

import os
from collections import defaultdict
from contextlib import closing
from copy import deepcopy

import pytest
import requests
import schemathesis
from hypothesis import Phase, given, settings
from schemathesis import GenerationMode

from tests.support.scene import set_scene
from tests.support.service import Service

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "4"))
_CALLED = {"name": "prompt", "before": "ref", "after": "ref"}


class Target:
    def __init__(self, api):
        self.api, self._scene, self._http = api, set_scene(api), requests.Session()
        self._http.trust_env = False
        self._answered = {}

    def statuses(self, case):
        """Send the generated request, and again with names that exist, since an invented name only gets a 404."""
        real = deepcopy(parts := {part: getattr(case, part) for part in ("path_parameters", "query")})
        if isinstance(case.body, dict):
            real["body"] = dict(case.body)
        for values in real.values():
            for key, value in values.items():
                if isinstance(value, str):
                    values[key] = self._scene.get(_CALLED.get(key, key), value)
        made = {"body": case.body, "headers": case.headers, "media_type": case.media_type} | parts
        return [self._status(case), self._status(case.operation.Case(**made | real))]

    def _status(self, case):
        """Many generated requests are identical, such as the simplest of each strategy, so each is sent once."""
        key = repr((case.operation.label, case.path_parameters, case.query, case.headers, case.media_type, case.body))
        if key not in self._answered:
            self._answered[key] = self._send(case.as_transport_kwargs(self.api.url))
        return self._answered[key]

    def _send(self, request):
        request["headers"] = {**request["headers"], "Authorization": f"Bearer {self.api.tokens['admin']}"}
        try:
            # As a stream, since the feed's never ends.
            with self._http.request(**request, stream=True, allow_redirects=False, timeout=60) as response:
                if "event-stream" not in response.headers.get("content-type", ""):
                    response.content  # noqa: B018
                return response.status_code
        except (requests.exceptions.InvalidHeader, UnicodeError):
            return 0  # HTTP cannot carry it


@pytest.fixture
def targets(api, postgresql_url):
    with closing(Service(postgresql_url)) as on_postgresql:
        yield Target(api), Target(on_postgresql)


def fuzz(targets, wanted=lambda operation: True):
    """Gives each route's statuses, and the requests that got a 5xx."""
    statuses, failures = defaultdict(set), {}
    schema = schemathesis.openapi.from_dict(targets[0].api.get("/openapi.json"))
    schema.config.generation.update(with_security_parameters=False)
    for operation in filter(wanted, (result.ok() for result in schema.get_all_operations())):
        strategies = [operation.as_strategy(GenerationMode.POSITIVE)]
        if operation.body or list(operation.iter_parameters()):
            strategies.append(strategies[0] | operation.as_strategy(GenerationMode.NEGATIVE))
        for cases in strategies:

            @settings(max_examples=EXAMPLES, phases=[Phase.generate])
            @given(cases)
            def send(case):
                for target in targets:
                    statuses[case.operation.label].update(found := target.statuses(case))
                    if max(found) >= 500:
                        sent = (case.path_parameters, case.query, case.headers, case.body)
                        failures[case.operation.label, target.api.database.engine.name] = (found, ascii(sent)[:2000])

            send()
    return statuses, failures


@pytest.mark.timeout(300 * EXAMPLES)
def test_no_request_gets_a_500_on_either_database(targets):
    statuses, failures = fuzz(targets)

    assert failures == {}
    assert [route for route, found in statuses.items() if 401 in found] == []
    assert sum(any(200 <= status < 300 for status in found) for found in statuses.values()) > len(statuses) * 2 / 3


def test_the_fuzzing_finds_a_route_that_fails_behind_a_real_name(targets, monkeypatch):
    monkeypatch.setattr("store.analysis.history.load_all", lambda *_: 1 / 0)

    _, failures = fuzz(targets, lambda operation: operation.path.startswith("/v1/looks"))

    assert set(failures) == {("GET /v1/looks/{release}", database) for database in ("sqlite", "postgresql")}
