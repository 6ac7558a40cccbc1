"""Each test lands in the right suite without being listed."""

from types import ModuleType, SimpleNamespace

import pytest

from tests.support import suites


def item(fixtures=(), source="", marker=None, **parameters):
    exec(source, vars(module := ModuleType("test_example")))
    return SimpleNamespace(
        module=module,
        fixturenames=fixtures,
        callspec=SimpleNamespace(params=parameters),
        get_closest_marker=lambda name: name == marker,
    )


@pytest.mark.parametrize(
    ("test", "is_quick"),
    [
        ({}, True),
        ({"fixtures": ["database"], "database_url": "sqlite"}, True),
        ({"fixtures": ["database"], "database_url": "postgresql"}, False),
        ({"fixtures": ["api"]}, False),
        ({"source": "import subprocess"}, False),
        ({"source": "from tests.support.processes import Deployment"}, False),
        ({"source": "from tests.support.service import Service"}, False),
        ({"marker": "slow"}, False),
    ],
)
def test_check_runs_the_tests_that_need_no_server_or_process(test, is_quick):
    assert suites.is_quick(item(**test)) == is_quick


def test_files_that_start_processes_or_a_browser_run_first():
    plain, process, browser = item(), item(source="import subprocess"), item(["browser"])

    assert suites.longest_first([plain, process, browser]) == [process, browser, plain]


def test_every_soak_file_exists_and_is_in_no_other_suite():
    for path in suites.SOAK_FILES:
        assert path.exists()
        assert [suite for suite in suites.SUITES if suites.includes_file(suite, path)] == ["soak"]
