import json
from pathlib import Path

import pytest

from tests.support.langfuse import KEYS, LangfuseStub, real_client


@pytest.fixture
def write():
    """A file with its folders. What is not text is written as JSON, which is YAML too."""

    def write(path, data):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_text(data if isinstance(data, str) else json.dumps(data, indent=1), encoding="utf-8")
        return Path(path)

    return write


@pytest.fixture
def stub(monkeypatch):
    stub = LangfuseStub()
    for name, value in (KEYS | {"LANGFUSE_BASE_URL": stub.url}).items():
        monkeypatch.setenv(name, value)
    yield stub
    stub.close()


@pytest.fixture
def langfuse(api):
    """Langfuse's own client, pointed at the service with an app's token."""
    client = real_client(api.url, api.tokens["app"])
    yield client
    client.shutdown()
