"""A throwaway server from the machine's own PostgreSQL, which a test may kill. It keeps its URL."""

import os
import shutil
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import mkdtemp

import psutil
import psycopg

from tests.support.processes import kill_all, suspended

MISSING = "not installed: PostgreSQL's server. Install it, and put its initdb on the PATH"
# PostgreSQL refuses to run as root.
OWNER = "nobody" if os.geteuid() == 0 else None


def programs():
    """The folder of initdb, pg_ctl and pg_dump, or None. Debian keeps it off the PATH, one for each version."""
    if on_path := shutil.which("initdb"):
        return Path(on_path).resolve().parent
    folders = [initdb.parent for initdb in Path("/usr/lib/postgresql").glob("*/bin/initdb")]
    return max(folders, key=lambda folder: float(folder.parent.name), default=None)


class OwnPostgresql:
    def __init__(self, durable=True):
        """A server that is not `durable` never waits for the disk."""
        self._durable = durable

    def __enter__(self):
        if (found := programs()) is None:
            raise SystemExit(MISSING)
        # Not under a test's folder: its owner may be another user, and its socket's path must be short.
        self.programs, self._folder = found, Path(mkdtemp(prefix="pg"))
        self.url = self.url_of("postgres")
        if OWNER:
            shutil.chown(self._folder, OWNER)
        self._run("initdb", "--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-sync")
        with (self._folder / "postgresql.conf").open("a") as settings:
            settings.write(f"listen_addresses = ''\nunix_socket_directories = '{self._folder}'\n")
            if not self._durable:
                settings.write("fsync = off\nfull_page_writes = off\n")
        return self.start()

    def __exit__(self, *_):
        if (self._folder / "postmaster.pid").exists():
            self._run("pg_ctl", "stop", "--mode=immediate")
        shutil.rmtree(self._folder)

    def url_of(self, database):
        return f"postgresql://postgres@/{database}?host={self._folder}"

    def execute(self, statement, database="postgres"):
        with psycopg.connect(self.url_of(database), autocommit=True) as connection:
            connection.execute(statement)

    def start(self):
        self._run("pg_ctl", "start", "--log=server.log")
        return self

    def kill(self):
        """SIGKILL to the server and all its backends, so the next start has to recover."""
        record = self._folder / "postmaster.pid"
        if record.exists():
            with suppress(psutil.NoSuchProcess):
                postmaster = psutil.Process(int(record.read_text().split()[0]))
                postmaster.suspend()
                kill_all([*postmaster.children(), postmaster])
            for leftover in (record, *self._folder.glob(".s.PGSQL.*")):
                leftover.unlink()

    @contextmanager
    def frozen(self):
        postmaster = psutil.Process(int((self._folder / "postmaster.pid").read_text().split()[0]))
        # The postmaster first, so that it starts no backend after the list is taken.
        with suspended([postmaster]), suspended(postmaster.children()):
            yield

    def _run(self, program, *arguments):
        command = [self.programs / program, *arguments, "--pgdata", self._folder]
        ran = subprocess.run(command, cwd=self._folder, user=OWNER, capture_output=True, text=True)
        log = self._folder / "server.log"
        assert ran.returncode == 0, ran.stderr + (log.read_text()[-2000:] if log.exists() else "")
