import re
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

from cli.core.command_decorator import COMMANDS
from cli.main import build
from docs.reference import PAGES

ROOT = Path(__file__).parents[2]
MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

build()


@pytest.mark.parametrize("page", PAGES)
def test_the_reference_is_what_the_program_says(page):
    assert (ROOT / "docs" / page).read_text("utf-8") == PAGES[page](), "run `make generated`"


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_help_has_an_example_that_uses_its_own_options(name, cli):
    command = get_command(build(name.split()[0]))
    for word in name.split():
        command = command.commands[word]
    options = {option for parameter in command.params for option in (*parameter.opts, *parameter.secondary_opts)}

    assert f"Example:\n    promptramp {name}" in cli(*name.split(), "--help").out
    assert {word for word in shlex.split(COMMANDS[name].example) if word.startswith("--")} <= options


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_every_link_in_the_manual_leads_somewhere(page):
    broken = []
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        if not linked.exists() or (anchor and anchor not in anchors(linked)):
            broken.append(f"{target}#{anchor}")
    assert broken == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
