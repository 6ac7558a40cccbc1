from tests.support import experiments
from tests.support.grading import LABEL, RUBRIC, graded_canary, graded_policy, send_samples, until_jobs
from tests.support.waiting import eventually


def test_the_rollout_page_shows_the_grader_its_budget_and_its_problem(api, model, reader):
    release = graded_canary(api, {"helpful": RUBRIC}, grading={"max_calls_a_day": 0})
    api.start_grading()
    send_samples(api, 3)
    eventually(lambda: api.status(release)["grading"]["problem"])
    text = reader("viewer").get(f"/releases/{release}").text
    assert [said for said in ("claude-haiku-4-5", "Waiting 3", "budget is spent") if said not in text] == []


def test_an_experiments_replies_are_graded_and_its_page_counts_them(api, reader):
    policy = {name: graded_policy({"label": LABEL})[name] for name in ("capture", "metrics")}
    trial = experiments.StoredTrial(api, **policy).live("1.0.1", metric="label").experiment_id
    api.start_grading()
    send_samples(api, 4)
    until_jobs(api, 4)
    assert "Graded 4" in reader("viewer").get(f"/experiments/{trial}").text
