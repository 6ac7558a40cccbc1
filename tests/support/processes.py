"""`serve` and `worker` as real processes, started as an operator starts them.

    with Deployment(tmp_path, postgresql_url, temporal_address) as deployment:
        api, worker = deployment.serve(), deployment.worker()
        user = deployment.user(api)
        user.until(user.release(), "review")
        worker.kill()
        worker.start()

The processes inherit this one's environment, so the `model` fixture reaches them.
"""

import asyncio
import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import mkdtemp

import httpx2
import psutil

from cli.processes.temporal_server import TemporalServer
from domain.lifecycle.authorization import ROLES
from tests.support.service import Service
from tests.support.waiting import eventually, unwatch, watch

PROMPTRAMP = (sys.executable, "-m", "promptramp")


class Process:
    """One command, which can be ended and started again. Its log goes on across restarts."""

    def __init__(self, arguments, environment, path):
        self.arguments, self.environment = list(arguments), environment
        self._out, self._err = path.with_suffix(".out"), path.with_suffix(".log")
        self._is_watched = True
        self.start()

    def start(self):
        with self._out.open("wb") as out, self._err.open("ab") as err:
            self.popen = subprocess.Popen([*PROMPTRAMP, *self.arguments], env=self.environment, stdout=out, stderr=err)
        if self._is_watched:
            watch(self._fault)
        return self

    def allow_exits(self):
        """Keep waits from failing when the process exits, for a caller that handles crashes itself."""
        self._is_watched = False
        unwatch(self._fault)

    def _fault(self):
        if (code := self.popen.poll()) is not None:
            return f"`promptramp {' '.join(self.arguments)}` exited with {code}:\n{self.log[-4000:]}"
        return None

    @property
    def running(self):
        return self.popen.poll() is None

    def kill(self):
        unwatch(self._fault)
        self.popen.kill()
        self.popen.wait()

    def frozen(self):
        return suspended([psutil.Process(self.popen.pid)])

    def send_sigterm(self):
        unwatch(self._fault)
        self.popen.terminate()

    def terminate(self):
        """Send SIGTERM, wait for the process to end, and return its exit code."""
        self.send_sigterm()
        return self.popen.wait(60)

    @property
    def log(self):
        return self._err.read_text()

    def records(self, event=None):
        """The log's whole JSON lines, or those of one event."""
        found = [json.loads(line) for line in self.log.split("\n")[:-1] if line.startswith("{")]
        return [record for record in found if event in (None, record["event"])]


class ApiProcess(Process):
    url = None

    def announced(self):
        """Return the API's URL, or None until it listens."""
        assert self.running, self.log
        with suppress(ValueError):
            return json.loads(self._out.read_text())["url"]

    def ready(self):
        """Waits until it listens. From then on it keeps its port."""
        self.url = eventually(self.announced, what=lambda: f"the API to start:\n{self.log}")
        self.arguments[-1] = str(httpx2.URL(self.url).port)
        return self


class User(Service):
    """`Service`'s requests and shortcuts, sent to an API that runs elsewhere."""

    def __init__(self, url, tokens):
        self.url, self.tokens, self.http = url, tokens, httpx2.Client(base_url=url, timeout=60)

    def token(self, actor, role, **limits):
        return self.post("/v1/tokens", {"actor": actor, "role": role, **limits})["token"]

    def close(self):
        self.http.close()


class Deployment:
    """One installation. Further keywords, here or for one process, are environment variables."""

    def __init__(self, folder, database_url, temporal_address, **settings):
        self._folder = Path(mkdtemp(prefix="deployment", dir=folder))
        self._settings = {"PROMPTRAMP_DATABASE_URL": database_url, "TEMPORAL_ADDRESS": temporal_address} | settings
        self._cleanup, self.processes = ExitStack(), []
        self.run("db", "upgrade")
        self.tokens = {"admin": self.run("token", "bootstrap")["token"]}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def configure(self, **settings):
        """Change environment variables for every process, from its next start."""
        self._settings |= settings
        for process in self.processes:
            process.environment |= settings

    def run(self, *arguments):
        """Runs a command to its end, and gives its JSON."""
        done = subprocess.run([*PROMPTRAMP, *arguments, "--json"], env=self._environment(), capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return json.loads(done.stdout)

    def serve(self, **settings):
        return self._start(ApiProcess, ["serve", "--json", "--port", "0"], settings).ready()

    def worker(self, **settings):
        return self._start(Process, ["worker"], settings)

    def user(self, api):
        """Return a client of one API process, with a token for each role."""
        user = User(api.url, self.tokens)
        self._cleanup.callback(user.close)
        self.tokens |= {role: user.token(role, role) for role in ROLES if role not in self.tokens}
        return user

    def _start(self, kind, arguments, settings):
        process = kind(arguments, self._environment(**settings), self._folder / f"{arguments[0]}-{len(self.processes)}")
        self.processes.append(process)
        self._cleanup.callback(process.kill)
        return process

    def _environment(self, **settings):
        return os.environ | self._settings | settings


class OwnTemporal:
    """A Temporal server that a test may stop, kill and wipe. It keeps its address."""

    def __init__(self, folder):
        self._folder, self._server, self._port = Path(mkdtemp(prefix="temporal", dir=folder)), None, 0

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def start(self):
        self._server = TemporalServer(self._folder, ui=False, port=self._port).__enter__()
        self.address = self._server.address
        port = int(self.address.rpartition(":")[2])
        assert self._port in (0, port), "its port was taken meanwhile"
        self._port = port
        asyncio.run(self._server.ready())
        return self

    def kill(self):
        if self._server is not None:
            with suppress(psutil.NoSuchProcess):
                kill_all(psutil.Process(self._server._supervisor.pid).children())
            self._server.__exit__()
            self._server = None

    def frozen(self):
        return suspended(psutil.Process(self._server._supervisor.pid).children())

    def wipe(self):
        """Kill the server and delete its database."""
        self.kill()
        for file in self._folder.glob("temporal.db*"):
            file.unlink()


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def suspended(processes):
    """Send SIGSTOP to the processes, and SIGCONT on the way out."""
    try:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.suspend()
        yield
    finally:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.resume()


def kill_all(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(signal.SIGKILL)
    eventually(lambda: all(map(gone, processes)), fail_fast=False)
