"""The script that writes the fixtures leaves a released version's folder alone."""

import pytest

from tests.upgrades import make


def test_the_fixtures_of_a_released_version_are_not_overwritten(monkeypatch, tmp_path):
    (stored := tmp_path / "0.1.0").mkdir()
    (stored / "events.json").write_text("[]")
    monkeypatch.setattr(make, "FIXTURES", tmp_path)

    with pytest.raises(SystemExit, match=r"0\.1\.0 has been released"):
        make.write_fixtures("0.1.0")

    assert [(path.name, path.read_text()) for path in stored.iterdir()] == [("events.json", "[]")]


def test_every_folder_but_the_current_versions_is_protected():
    assert {folder.name for folder in make.FIXTURES.iterdir()} - {make.version("promptramp")} <= set(make.RELEASED)
