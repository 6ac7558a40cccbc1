"""Tests graded metrics from their stored grades to a verdict, and what `status` and the pages say about quality."""

from datetime import UTC, datetime

from cli.render import quality
from store.db.tables.grading import GradeRow
from store.db.tables.traffic import ScoreRow
from store.traffic.ingest import count_batch
from tests.support import experiments
from tests.support.canaries import report, routed, start_canary
from tests.support.marks import on_both_databases
from tests.support.story import NAME
from tests.support.traffic import send
from tests.support.waiting import eventually

GRADED = {
    "capture": {"rate": 0.1, "outputs": True},
    "staging": {"shadow": {"inputs": 0}},
    "metrics": {"correct": {"check": {"regex": "yes"}}, "stars": {"min": 1, "max": 5}},
}
GUARDS = [{"metric": "correct"}]


def grade(service, calls, result):
    """Stores what a grading worker would. `result` gives a call's grade, or the state of a job that has none."""

    def write(session):
        now = datetime.now(UTC)
        for call in calls:
            found, shared = result(call), {name: call[name] for name in ("prompt", "release", "step", "key_hash")}
            state = found if isinstance(found, str) else "graded"
            session.add(GradeRow(call=call["id"], metric="correct", state=state, queued_at=now, **shared))
            if state == "graded":
                origin = {"version": call["version"], "env": "prod"}
                session.add(ScoreRow(call=call["id"], name="correct", value=found, at=now, **origin, **shared))
        count_batch(session, [calls[0]["release"]])

    send(service, *calls)
    service.run(service.database.write(write))


def test_grades_alone_roll_a_release_back(service):
    release = start_canary(service, policy=GRADED, steps=[25], guards=GUARDS)

    grade(service, routed(service), lambda call: int(call["version"] == "1.0.0"))

    found = service.until(release, "rolled_back")
    assert ("correct 0% against stable's 100%" in found["reason"], found["blind"]) == (True, None)
    # The 150 keys on stable were all graded, and about 50 of them are in its panel.
    assert found["look"]["guards"][0]["stable"]["keys"] < 100


@on_both_databases
def test_failed_jobs_are_compared_and_unfinished_ones_are_left_out(service):
    release = start_canary(service, policy=GRADED, guards=GUARDS)
    calls = routed(service)
    unfinished = {call["id"] for call in calls[::2]}

    def result(call):
        return "skipped" if call["id"] in unfinished else "failed" if call["version"] == "1.0.1" else 1

    grade(service, calls, result)

    eventually(lambda: (service.status(release)["look"] or {}).get("verdict") == "inconclusive")
    assert "could not decide on 100% of the candidate's replies, against 0%" in service.status(release)["waiting_for"]


@on_both_databases
def test_status_and_the_page_show_each_arms_agreement_with_ratings(service, reader):
    release = start_canary(service, policy=GRADED, guards=GUARDS)
    calls = routed(service, 80)
    new, old = ([call for call in calls if call["version"] == version][:5] for version in ("1.0.1", "1.0.0"))
    grades = dict(zip((call["id"] for call in new + old), [0, 0, 0, 1, 1, 1, 1, 0, 1, 1], strict=True))
    grade(service, new + old, lambda call: grades[call["id"]])
    # The last call of one arm has the middle rating, and that of the other has none.
    stars = zip(grades, [5, 4, 1, 5, 3, 5, 4, 2, 5], strict=False)
    report(service, "scores", [{"call": call, "name": "stars", "value": value} for call, value in stars])

    status = service.status(release)

    assert [line.split() for line in dict(quality.agreement(status))["agreement"].splitlines()[2:]] == [
        ["1.0.1", "4", "50%", "25%", "75%"],
        ["1.0.0", "4", "100%", "75%", "75%"],
    ]
    page = reader("viewer").get(f"/releases/{status['id']}").text
    assert "correct agrees with stars on 6 of 8 calls" in page
    assert "Blind" not in page


def test_an_experiment_shows_agreement_too(service, reader):
    experiments.start(service, "1.0.1", policy=GRADED, metric="correct")
    found = experiments.until(service, "running")
    calls = routed(service, 40)
    grade(service, calls, lambda call: 1)
    report(service, "scores", [{"call": call["id"], "name": "stars", "value": 5} for call in calls])

    assert "correct agrees with stars on 40 of 40 calls" in reader("viewer").get(f"/experiments/{found['id']}").text


def test_a_reviewer_is_told_that_a_release_is_blind(service, reader):
    service.pin("1.0.0")
    status = service.until(service.release("1.0.1"), "review")

    assert dict(quality.blind(status))["blind"].startswith("No guard that can roll back measures quality")
    for path in ("", "/review"):
        assert "Blind to worse answers" in reader("reviewer").get(f"/releases/{status['id']}{path}").text


def test_a_reviewer_is_told_that_a_variant_is_blind(service, reader):
    service.policy(metrics={"thumbs_up": {}})
    service.pin("1.0.0"), service.publish("1.0.1")
    reader("author").submit(f"/new-experiment/{NAME}")
    found = experiments.until(service, "review")

    assert "Add `{metric: thumbs_up}`" in dict(quality.blind(found))["blind"]
    for path in (f"/experiments/{found['id']}", f"/variants/{found['variants'][0]['id']}/review"):
        assert "Blind to worse answers" in reader("reviewer").get(path).text
