import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from tests.support.marks import needs
from tests.support.service import SUITE

ROOT = Path(__file__).parents[2]
WORKFLOW = ROOT / "examples/github-actions/prompts.yml"
ROUTER = {"name": "router", "model": "claude-haiku-4-5", "template": "Route.", "evaluation": {"suite": "suite.yaml"}}


def run_step(name, **settings):
    """As GitHub runs a step whose shell is bash."""
    jobs = YAML().load(WORKFLOW)["jobs"].values()
    script = next(step["run"] for job in jobs for step in job["steps"] if step.get("name") == name)
    path = os.pathsep.join([str(Path("bin").resolve()), str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "RUNNER_TEMP": ".", "GITHUB_STEP_SUMMARY": "summary.md"} | settings
    return subprocess.run(["bash", "-eo", "pipefail", "-c", script], env=environment, capture_output=True, text=True)


def test_the_workflow_fits_githubs_schema():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.github-workflows", WORKFLOW]

    assert subprocess.run(command).returncode == 0


@needs("bash", "jq")
@pytest.mark.parametrize(("expected", "code"), [("billing", 0), ("other", 1)])
def test_a_pull_request_is_evaluated_and_publishes_nothing(api, model, write, expected, code):
    write("prompts/the router.yaml", ROUTER)
    write("prompts/tone.yaml", {"name": "tone", "template": "Be brief."})
    write("prompts/suite.yaml", {"cases": [{"input": "say billing", "expected": expected}]})

    ran = run_step("Evaluate what a merge would publish", PROMPTRAMP_TOKEN=api.token("ci", "author", env="dev"))

    assert (ran.returncode, api.get("/v1/log")) == (code, []), ran.stderr
    assert "router.yaml" in Path("summary.md").read_text()


def test_a_merge_is_released_on_behalf_of_the_pull_requests_writer(api, write):
    write("prompts/router.yaml", ROUTER)
    write("prompts/suite.yaml", SUITE)
    write("bin/gh", "#!/bin/sh\necho 'writer[bot]'").chmod(0o755)

    ran = run_step("Publish and release", GITHUB_ACTOR="merger", GITHUB_SHA="abc", GITHUB_REPOSITORY="team/app")

    assert ran.returncode == 0, ran.stderr
    assert api.get("/v1/log")[-1]["data"]["terms"]["barred"].keys() == {"author", "writer"}


@pytest.mark.parametrize(("template", "code"), [("Route.", 0), ("{{ open", 1)])
def test_the_hook_fails_a_commit_with_a_bad_prompt(cli, write, template, code):
    (hook,) = YAML().load(ROOT / ".pre-commit-hooks.yaml")
    write("prompts/router.yaml", ROUTER | {"template": template})

    assert cli(*shlex.split(hook["entry"])[1:], *hook["args"]).code == code
