import asyncio
import os
import re
import subprocess
import sys

import httpx2
import pytest
from opentelemetry.sdk.trace import TracerProvider

from adapters import exporters, logs, telemetry, temporal
from promptramp import PromptrampError
from store.db.database import DatabaseUnavailable
from tests.support.grading import RUBRIC, graded_policy, send_samples, verdict
from tests.support.model_server import ModelServer
from tests.support.processes import Deployment
from tests.support.receivers import Collector, Receiver, free_port
from tests.support.story import NAME
from tests.support.waiting import eventually

TRACE = "4bf92f3577b34da6a3ce929d0e0e4736"
INPUT, OUTPUT, PROVIDER_KEY, ROUTING_KEY, BAGGAGE = (f"private-{kind}" for kind in ("in", "out", "key", "user", "bag"))
LIVE_INPUT, LIVE_OUTPUT, REASON = "private-ticket", "private-reply", "private-reason"
SUITE = {"cases": [{"id": "one", "input": INPUT, "checks": [{"equals": OUTPUT}]}]}
SAMPLES = 50


class Observed:
    """A release, a graded rollback and some traffic on real processes, and all that they sent and logged."""

    def __init__(self, deployment, collector, webhook):
        port = free_port()
        self.worker = deployment.worker()
        self.api = deployment.serve(OTEL_METRICS_EXPORTER="otlp,prometheus", OTEL_EXPORTER_PROMETHEUS_PORT=port)
        self.collector, self.tokens, user = collector, deployment.tokens, deployment.user(self.api)
        self.scrape = lambda: httpx2.get(f"http://127.0.0.1:{port}/metrics").text
        user.post("/v1/webhooks", {"url": webhook.url})
        user.publish(suite=SUITE)
        headers = {"traceparent": f"00-{TRACE}-00f067aa0ba902b7-01", "baggage": f"user={BAGGAGE}"}
        self.release = user.request("POST", "/v1/releases", {"ref": f"{NAME}@1.0.0"}, "author", headers).json()["id"]
        user.until(self.release, "review")
        user.act(self.release, "approve")
        user.until(self.release, "prod")
        self.graded = self._roll_back_on_grades(user)
        eventually(lambda: "release.rolled_back" in webhook.types)
        self.delivered = b"".join(request.body for request in webhook.requests)
        self.events = user.request("GET", "/v1/log/records").content
        user.get("/v1/resolve", by="app", prompt=NAME, key=ROUTING_KEY)
        user.post("/v1/calls", {"calls": [{"id": "a", "prompt": NAME, "version": "1.0.0"}, {"id": INPUT}]}, "app")
        with user.http.stream("GET", "/v1/feed/stream", headers={"Authorization": f"Bearer {self.tokens['app']}"}):
            self.worker.terminate()
            user.release(name="waits")
            self.scraped = self.scrape()
        eventually(lambda: "promptramp_clients 0.0" in self.scrape())
        self.api.terminate()

    def _roll_back_on_grades(self, user):
        user.policy(**graded_policy({"helpful": RUBRIC}))
        release = user.release("1.0.1", suite=SUITE)
        user.until(release, "canary")
        send_samples(user, SAMPLES, lambda call: f"{LIVE_OUTPUT} {call['version']}", variables={"ticket": LIVE_INPUT})
        user.until(release, "rolled_back")
        self.explained = user.request("GET", f"/v1/why/{release}").text
        return release


def answer(request):
    return verdict("1.0.0" in str(request), REASON) if LIVE_OUTPUT in str(request) else OUTPUT


@pytest.fixture(scope="module")
def observed(tmp_path_factory, temporal_address):
    folder, model = tmp_path_factory.mktemp("telemetry"), ModelServer()
    model.answer = answer
    settings = {"ANTHROPIC_BASE_URL": model.url, "ANTHROPIC_API_KEY": PROVIDER_KEY, "PROMPTRAMP_LOG_LEVEL": "debug"}
    with pytest.MonkeyPatch.context() as patch, Collector() as collector, Receiver() as webhook:
        # A module's fixture is made before the one that clears these for each test.
        for name in [name for name in os.environ if name.startswith(("PROMPTRAMP_", "TEMPORAL_", "OTEL_"))]:
            patch.delenv(name)
        settings |= {"OTEL_EXPORTER_OTLP_ENDPOINT": collector.url, "PROMPTRAMP_WEBHOOK_NETWORKS": "127.0.0.1"}
        with Deployment(folder, f"sqlite:///{folder}/db", temporal_address, **settings) as deployment:
            found = Observed(deployment, collector, webhook)
    model.close()
    return found


async def history_of(address, release, version="1.0.0"):
    handle = (await temporal.connect(address)).get_workflow_handle(f"{NAME}@{version}/{release}")
    return b"".join(event.SerializeToString() for event in (await handle.fetch_history()).events)


def test_one_trace_runs_from_the_request_through_the_workflow_to_the_model_call(observed):
    spans = {span.span_id: span for span in observed.collector.spans() if span.trace_id.hex() == TRACE}
    span, path = next(span for span in spans.values() if span.name.startswith("chat ")), []
    while span:
        path.insert(0, span.name)
        span = spans.get(span.parent_span_id)

    assert path[:3] == ["POST /v1/releases", "nudge", "SignalWithStartWorkflow:Release"]
    assert "RunActivity:run_gate" in path[3:-1]


def test_log_lines_are_json_and_carry_the_trace_the_prompt_and_the_release(observed):
    for process, event in ((observed.api, "release.started"), (observed.worker, "gate.concluded")):
        record = process.records(event)[0]
        assert (record["trace_id"], record["prompt"], record["release"]) == (TRACE, NAME, observed.release)
        assert len(process.records()) == len(process.log.splitlines())


def test_no_secret_input_or_output_is_in_a_log_a_span_a_metric_or_the_history(observed, temporal_address):
    history = asyncio.run(history_of(temporal_address, observed.release))
    exported = b"".join(request.body for request in observed.collector.requests)
    everything = history + exported + (observed.api.log + observed.worker.log + observed.scraped).encode()

    assert TRACE.encode() in history
    assert b"/v1/resolve" in exported
    secrets = (INPUT, OUTPUT, PROVIDER_KEY, ROUTING_KEY, BAGGAGE, *observed.tokens.values())
    assert [secret for secret in secrets if secret.encode() in everything] == []


def test_no_sample_or_graders_reason_is_in_telemetry_the_history_the_events_or_a_webhook(observed, temporal_address):
    history = asyncio.run(history_of(temporal_address, observed.graded, "1.0.1"))
    exported = b"".join(request.body for request in observed.collector.requests)
    logged = (observed.api.log + observed.worker.log).encode()
    places = history, exported, logged, observed.events, observed.delivered
    texts = LIVE_INPUT, LIVE_OUTPUT, REASON

    assert all(text in observed.explained for text in texts)
    assert [observed.graded.encode() in place for place in places] == [True] * len(places)
    assert [text for text in texts if text.encode() in b"".join(places) + observed.scraped.encode()] == []


def test_prometheus_reads_releases_ingest_clients_and_lag(observed):
    values = {name: float(value) for name, value in re.findall(r"^promptramp_(\S+) (\S+)$", observed.scraped, re.M)}

    assert [values[f'releases{{state="{state}"}}'] for state in ("draft", "canary", "prod")] == [1, 0, 1]
    assert [values[f'reports_total{{kind="call",outcome="{way}"}}'] for way in ("accepted", "refused")] == [
        1 + SAMPLES,
        1,
    ]
    assert values["clients"] == 1
    assert values["reconciler_lag_seconds"] > 0


def test_the_same_metrics_and_the_workers_verdicts_arrive_by_otlp(observed):
    metrics = observed.collector.metrics()
    points = metrics["promptramp.verdicts"].sum.data_points
    verdicts = {frozenset(a.value.string_value for a in point.attributes): point.as_int for point in points}

    assert {f"promptramp.{name}" for name in ("releases", "reports", "clients", "reconciler.lag")} <= set(metrics)
    assert verdicts == {frozenset({"gate", "pass"}): 2, frozenset({"canary", "breach"}): 1}


def test_what_an_activity_fails_on_stays_out_of_the_history(service, monkeypatch):
    async def fail(context, key, stage, work):
        work.close()
        raise ValueError(INPUT)

    monkeypatch.setattr("application.steps.context.ActivityContext.while_in", fail)
    handle = service.temporal.get_workflow_handle(f"{NAME}@1.0.0/{(release := service.release())}")
    service.until(release, "eval")

    def failures():
        pending = service.run(handle.describe()).raw_description.pending_activities
        return [activity.last_failure for activity in pending if activity.HasField("last_failure")]

    (failure,) = eventually(failures)
    assert (failure.message, "test_telemetry.py" in failure.stack_trace) == ("ValueError", True)
    assert INPUT not in str(failure)


def test_a_span_that_failed_is_exported_with_the_errors_kind_but_not_its_message():
    with pytest.raises(KeyError), TracerProvider().get_tracer("a library").start_as_current_span("work") as span:
        raise KeyError(INPUT)

    exported = exporters.without_users_text(span).to_json()

    assert [word in exported for word in ("KeyError", "ERROR", INPUT)] == [True, True, False]
    assert INPUT in span.to_json()


def test_a_logged_error_has_its_kind_and_place_but_not_the_data_that_it_quotes():
    script = (
        "import logging, sys; from adapters import logs; logs.configure()\n"
        "try:\n"
        "    try: int(sys.argv[1])\n"
        "    except ValueError as error: raise ExceptionGroup('', [KeyError(sys.argv[1]), error])\n"
        "except Exception: logging.exception('it broke')"
    )
    line = subprocess.run([sys.executable, "-c", script, INPUT], capture_output=True, text=True).stderr

    assert [word for word in ("it broke", "ValueError", "KeyError", "line 3", INPUT) if word not in line] == [INPUT]
    assert logs.describe(DatabaseUnavailable("it is down")) == "DatabaseUnavailable: it is down"


def test_no_exporter_is_loaded_unless_one_is_asked_for():
    script = (
        "import sys, worker, api.app; from adapters import telemetry\n"
        "with telemetry.exporting('test'): print([m for m in sys.modules if m.startswith('opentelemetry.sdk')])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


@pytest.mark.parametrize(
    "setting",
    ["OTEL_METRICS_EXPORTER=statsd", "OTEL_EXPORTER_OTLP_PROTOCOL=grpc", "OTEL_EXPORTER_OTLP_ENDPOINT=host:1"],
)
def test_a_setting_that_cannot_work_is_named(monkeypatch, setting):
    monkeypatch.setenv("OTEL_METRICS_EXPORTER", "otlp")
    monkeypatch.setenv(*setting.split("="))

    with pytest.raises(PromptrampError, match=setting.partition("=")[0]):
        telemetry.exporters_of("METRICS")
