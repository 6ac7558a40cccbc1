"""The Compose file and the Dockerfile, as far as they can be checked without a Docker engine."""

import os
import re
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

from ruamel.yaml import YAML

from tests.support.processes import PROMPTRAMP, Process, User
from tests.support.receivers import free_port
from tests.support.waiting import eventually

ROOT = Path(__file__).parents[2]
COMPOSE, DOCKERFILE = (ROOT / "docker-compose.yml").read_text(), (ROOT / "Dockerfile").read_text()
SERVICES = YAML(typ="safe").load(COMPOSE)["services"]


def test_the_file_fits_the_compose_schema():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    done = subprocess.run([*check, ROOT / "docker-compose.yml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_every_image_is_pinned_and_ours_does_not_run_as_root():
    images = [service["image"] for service in SERVICES.values() if "build" not in service]
    assert all(re.search(r":\d+\.\d+", image) for image in [*images, *re.findall(r"^FROM (\S+)", DOCKERFILE, re.M)])
    assert int(re.findall(r"^USER (\d+)", DOCKERFILE, re.M)[-1]) > 0


def test_just_the_api_is_published_beyond_loopback():
    ports = [(name, port) for name, service in SERVICES.items() for port in service.get("ports", ())]
    assert [name for name, port in ports if not port.startswith("127.0.0.1:")] == ["api"]


def test_there_is_no_built_in_password_and_just_workers_get_provider_keys():
    settings = [(name, *pair) for name, service in SERVICES.items() for pair in service.get("environment", {}).items()]
    passwords = {value for _, key, value in settings if re.search("PASSWORD|PWD", key)}

    assert passwords == {"${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}"}
    assert "\nPOSTGRES_PASSWORD=\n" in (ROOT / ".env.example").read_text()
    assert {name for name, key, _ in settings if key.endswith("_API_KEY")} == {"worker"}


def test_each_setting_in_the_example_reaches_a_container():
    named = set(re.findall(r"^#?([A-Z_]+)=", (ROOT / ".env.example").read_text(), re.M))
    assert {name for name in named if not re.search(rf"\b{name}:", COMPOSE)} == {"COMPOSE_PROFILES"}


def test_the_image_is_given_all_that_the_wheel_is_built_from():
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    given = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M)
    assert {path.split("/")[0] for path in (*wheel["only-include"], *wheel["force-include"])} <= set(given)


def test_its_commands_and_settings_carry_a_release_as_plain_processes(
    tmp_path, request, model, postgresql_url, temporal_address
):
    """Only the hosts and ports differ from the file."""
    local = {"PROMPTRAMP_DATABASE_URL": postgresql_url, "TEMPORAL_ADDRESS": temporal_address, "PGPASSWORD": "unused"}
    local["TEMPORAL_VERSION_CHECK_DISABLED"] = "1"
    local["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    ports = {"api": free_port(), "worker": free_port()}

    def environment(name):
        return os.environ | {key: value for key, value in SERVICES[name]["environment"].items() if value} | local

    def here(name, words):
        return [word.replace("8420", ports[name]).replace("0.0.0.0", "127.0.0.1") for word in words]

    def run(name, *command, check=True):
        return subprocess.run(command, env=environment(name), capture_output=True, text=True, check=check)

    def healthy(name):
        return run(name, *here(name, SERVICES[name]["healthcheck"]["test"][1:]), check=False).returncode == 0

    assert not healthy("api")
    job = SERVICES["temporal-namespace"]
    run("temporal-namespace", *job["entrypoint"], job["command"][0].replace("$$", "$"))
    run("migrate", *PROMPTRAMP, *SERVICES["migrate"]["command"])
    running = [Process(here(name, SERVICES[name]["command"]), environment(name), tmp_path / name) for name in ports]
    request.addfinalizer(lambda: [process.kill() for process in running])
    admin = run("api", *PROMPTRAMP, "token", "bootstrap").stdout.split()[-1]
    eventually(lambda: all(map(healthy, ports)), what=lambda: [process.log for process in running])
    user = User(f"http://127.0.0.1:{ports['api']}", {"admin": admin, "author": admin})
    request.addfinalizer(user.close)

    user.until(user.release(), "review")

    assert running[1].records("working")[0]["namespace"] == "promptramp"
    eventually(lambda: user.get("/readyz") == {"status": "ok", "missing": {}})
