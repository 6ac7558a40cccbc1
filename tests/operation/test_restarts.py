"""`serve` and `worker` as real processes, while what they depend on is killed."""

import pytest

from tests.support.processes import Deployment, OwnPostgresql, OwnTemporal
from tests.support.waiting import eventually


@pytest.fixture
def engine(tmp_path):
    with OwnTemporal(tmp_path) as server:
        yield server


@pytest.fixture
def storage():
    with OwnPostgresql() as server:
        yield server


def test_the_api_and_the_worker_ride_out_the_loss_of_the_database_and_of_temporal(tmp_path, model, engine, storage):
    with Deployment(tmp_path, storage.url, engine.address) as deployment:
        worker, api = deployment.worker(), deployment.serve()
        user = deployment.user(api)
        release = user.release()
        user.until(release, "review")

        storage.kill()
        assert user.request("GET", "/v1/pins").status_code == 503
        eventually(lambda: worker.records("cannot follow the log"))
        storage.start()
        engine.wipe()
        user.act(release, "approve")
        engine.start()

        user.until(release, "prod")
        assert (api.terminate(), worker.terminate()) == (0, 0)
