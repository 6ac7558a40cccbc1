"""Fixtures that sign people in to the pages."""

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.api.web import chromium
from tests.api.web.people import Person, Reader

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    """Not for the session: Playwright keeps an event loop running in this thread, and async tests need their own."""
    with sync_playwright() as playwright:
        if (path := chromium.find(playwright)) is None:
            pytest.skip(chromium.MISSING)
        yield (launched := chromium.launch(playwright, path))
        launched.close()


@pytest.fixture
def person(browser, api):
    """Signs someone in, in a browser of their own. The test fails if a page logs an error."""
    people = []

    def signed_in(who, **options):
        people.append(Person(browser, api.url, api.tokens.get(who, who), **options))
        return people[-1].page

    yield signed_in
    errors = [error for one in people for error in one.leave()]
    assert errors == []


@pytest.fixture
def reader(api):
    """Signs someone in over plain HTTP, for what needs no browser."""
    readers = []

    def signed_in(who):
        readers.append(Reader(api.url).sign_in(api.tokens.get(who, who)))
        return readers[-1]

    yield signed_in
    for one in readers:
        one.http.close()


def pytest_terminal_summary(terminalreporter):
    if any(chromium.MISSING in str(report.longrepr) for report in terminalreporter.stats.get("skipped", ())):
        terminalreporter.write_line(f"NOTE: {chromium.MISSING}.", yellow=True, bold=True)
