import pytest

from tests.upgrades.make import FIXTURES


@pytest.fixture(params=sorted(FIXTURES.iterdir()), ids=lambda folder: folder.name)
def released(request):
    """The folder of each version's fixtures."""
    return request.param
