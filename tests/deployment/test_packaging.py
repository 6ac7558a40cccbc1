"""The built wheel, in a clean environment outside the checkout."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from uv import find_uv_bin

ROOT = Path(__file__).parents[2]


def run(*command, check=True, **options):
    ran = subprocess.run([str(part) for part in command], capture_output=True, text=True, check=False, **options)
    assert not check or ran.returncode == 0, ran.stdout + ran.stderr
    return ran


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(find_uv_bin(), "build", "--wheel", "--out-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def install(wheel, tmp_path_factory):
    cache = run(find_uv_bin(), "cache", "dir").stdout.strip()

    def into_a_new_environment(extra=""):
        folder = tmp_path_factory.mktemp("environment")
        uv = (find_uv_bin(), "--cache-dir", cache)
        run(*uv, "venv", "--python", sys.executable, folder)
        run(*uv, "pip", "install", "--python", folder, "-c", ROOT / "constraints.txt", f"{wheel}{extra}")
        return folder / "bin"

    return into_a_new_environment


def test_the_wheel_installs_one_top_level_name(wheel):
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0] for name in names if ".dist-info/" not in name} == {"promptramp"}
    assert "promptramp/py.typed" in names


def test_no_module_in_the_wheel_shares_its_name_with_a_folder(wheel):
    paths = [Path(name) for name in zipfile.ZipFile(wheel).namelist()]
    modules = {path.with_suffix("") for path in paths if path.suffix == ".py"}
    assert modules & {folder for path in paths for folder in path.parents} == set()


def test_the_base_install_lints_and_renders_and_has_none_of_the_servers_libraries(install):
    scripts = install()
    listing = "import importlib.metadata as m; print(*(d.name.lower() for d in m.distributions()))"
    installed = set(run(scripts / "python", "-c", listing).stdout.split())
    assert not installed & {"temporalio", "sqlmodel", "sqlalchemy", "fastapi", "anthropic", "openai", "numpy", "scipy"}

    run(scripts / "promptramp", "init")
    run(scripts / "promptramp", "lint", "prompt.yaml")
    Path("hello.yaml").write_text("name: hello\ntemplate: Hello {{ who }}\n")
    rendered = run(scripts / "promptramp", "render", "hello.yaml", "--var", "who=you", "--json")
    assert json.loads(rendered.stdout)["messages"][0]["content"] == "Hello you"

    refused = run(scripts / "promptramp", "dev", check=False)
    assert (refused.returncode, "pip install" in refused.stderr) == (1, True)


def test_the_demo_runs_beside_an_apps_own_domain_and_spends_nothing(install, model):
    Path("domain.py").write_text("raise SystemExit('the app has a domain of its own')")
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}

    ran = run(install("[server]") / "promptramp", "demo", "--json", env=env | {"PYTHONPATH": str(Path.cwd())})

    result = json.loads(ran.stdout)
    assert [release["state"] for release in result["releases"]] == ["prod", "blocked", "rolled_back", "prod"]
    assert all(
        said in ran.stderr for said in ("fake model", "failed double-charge", "users met 1.2.0", "What was live")
    )
    assert "right_queue" in result["releases"][2]["reason"]
    why, case = ran.stderr.split("$ promptramp why")[1].split("$ promptramp cases")
    assert "billing handles this ticket, and the reply says shipping" in why
    assert ("refund" in why, "ticket: " in case, "judge: " in case) == (True, True, True)
    assert model.requests == []
    assert not Path(result["folder"]).exists()
