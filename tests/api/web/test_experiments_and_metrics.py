"""Tests the experiment pages and the metric plots."""

import re
from datetime import UTC, datetime, timedelta

from hypothesis import example, given
from hypothesis import strategies as st

from api.web.plots import PlotSeries, plot
from tests.support import experiments
from tests.support.canaries import report, routed
from tests.support.story import NAME, START

DESIGN = f"/new-experiment/{NAME}"


def test_an_experiment_is_started_reviewed_and_its_winner_released_from_the_pages(service, reader):
    service.policy(metrics={"thumbs_up": {}})
    service.pin("1.0.0"), service.publish("1.0.1"), service.publish("1.0.2")
    author, reviewer = reader("author"), reader("reviewer")
    here = author.submit(DESIGN, min_duration="0s").path
    experiments.until(service, "review")

    reviews = [link for link in reviewer.get("/").links if link.startswith("/variants/")]
    assert (len(reviews), "It needs a second person" in author.get(reviews[0]).text) == (2, True)
    for review in reviews:
        reviewer.submit(review, review.replace("/review", "/approve"))
    experiments.until(service, "running")
    experiments.use(service, {"1.0.1": 0.9})

    assert "1.0.1 wins" in author.get(here).text
    assert all("1.0.1 at 33.33%" in author.get(path).text for path in ("/", "/live", f"/prompts/{NAME}"))
    assert author.submit(here, f"{here}/release").path == f"/releases/{service.status()['id']}"
    assert service.status()["version"] == "1.0.1"


def test_a_refused_design_keeps_what_was_typed(api, reader):
    api.pin("1.0.0"), api.publish("1.0.1")
    page = reader("author").submit(DESIGN, max_duration="a fortnight", reason="Is it warmer?")
    assert (page.status, page.fields["max_duration"], page.fields["reason"]) == (422, "a fortnight", "Is it warmer?")


def test_a_limited_token_cannot_read_or_stop_another_prompts_experiment(api, reader):
    trial, limited = experiments.start(api, "1.0.1"), reader(api.token("clerk", "admin", prefix="billing/"))
    paths = (f"/experiments/{trial}", f"/variants/{trial}.1/review", f"/variants/{trial}.1/cases", DESIGN)

    assert {limited.get(path).status for path in paths} == {403}
    assert limited.submit("/", f"/experiments/{trial}/stop").status == 403
    assert NAME not in limited.get("/experiments").text + limited.get("/").text


def test_a_prompts_metrics_are_plotted_by_version_with_the_releases_marked(api, reader):
    viewer = reader("viewer")
    for version, error in (("1.0.0", None), ("1.0.1", "Timeout")):
        api.pin(version)
        report(api, "calls", routed(api, 10, error=error, at=datetime.now(UTC).isoformat()))
    api.post("/v1/rollbacks", {"prompt": NAME})
    page = viewer.get(f"/prompts/{NAME}", metric="error")

    assert all(said in page.text for said in ("1.0.1: 100% at", "1.0.0: 0% at", "back to 1.0.0", "1.0.1 100% 10"))


@given(st.lists(st.floats(-1e12, 1e12), min_size=1, max_size=5), st.integers(0, 10**8), st.sampled_from([None, (0, 1)]))
@example([4.0], 0, (0, 1))  # a rating's old totals, now that the policy makes it a rate
def test_any_figures_are_drawn_inside_the_plot(values, seconds, within):
    points = [(START + timedelta(seconds=seconds * place), value) for place, value in enumerate(values)]
    drawn = plot([PlotSeries("one", "candidate", points)], str, within=within)

    assert 2 <= len(drawn.levels) <= 6
    assert all(0 <= float(number) <= 100 for number in re.split("[ML ]", drawn.lines[0].path)[1:])
