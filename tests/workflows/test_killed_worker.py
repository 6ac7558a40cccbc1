from tests.support.processes import Deployment
from tests.support.story import NAME
from tests.support.waiting import eventually
from tests.workflows.test_release import send_traffic, start_canary


def test_a_canary_whose_worker_is_killed_is_taken_over_with_its_evidence(
    tmp_path, postgresql_url, temporal_address, model
):
    with Deployment(tmp_path, postgresql_url, temporal_address) as deployment:
        worker, user = deployment.worker(), deployment.user(deployment.serve())
        release = start_canary(user, step_duration="1h")
        send_traffic(user, liked=lambda _: 1, keys=40)  # so that the analysis activity is running
        eventually(lambda: (user.status(release)["look"] or {}).get("keys_reached"))

        worker.kill()
        send_traffic(user, liked=lambda version: version == "1.0.0")
        assert user.status(release)["state"] == "canary"
        deployment.worker()

        user.until(release, "rolled_back")
        assert user.types(NAME).count("canary.step_started") == 1
        assert user.get("/v1/verify")["ok"]
