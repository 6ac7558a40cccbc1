"""The servers of a fault run: two API processes, two workers, Temporal, and PostgreSQL on a small disk."""

import subprocess
from itertools import count

from benchmarks.fault_run.clocks import Clock
from benchmarks.fault_run.disk import SmallDisk
from benchmarks.fault_run.plan import APIS, CLOCKS, WORKERS
from tests.support.postgresql import OwnPostgresql
from tests.support.processes import Deployment, OwnTemporal


class Installation:
    def __init__(self, stack, folder, **settings):
        self._backup, self._numbers = folder / "backup.dump", count()
        self.disk, self.clocks = stack.enter_context(SmallDisk()), {name: Clock(folder / name) for name in CLOCKS}
        self._server, temporal = stack.enter_context(OwnPostgresql()), stack.enter_context(OwnTemporal(folder))
        self._server.execute(f"CREATE TABLESPACE small LOCATION '{self.disk.tables}'")
        self.database_url = self._create_database()
        self._deployment = stack.enter_context(Deployment(folder, self.database_url, temporal.address, **settings))
        self.victims = {"temporal": temporal, "database": self._server}
        self.victims |= {name: self._deployment.worker(**self.clock_settings(name)) for name in WORKERS}
        self.victims |= {name: self._deployment.serve(**self.clock_settings(name)) for name in APIS}
        self.urls = [self.victims[name].url for name in APIS]
        self.user = self._deployment.user(self.victims[APIS[0]])

    def clock_settings(self, name):
        return self.clocks[name].environment if name in self.clocks else {}

    def back_up(self):
        self._run("pg_dump", "--format=custom", f"--file={self._backup}", self.database_url)

    def stop(self, names):
        for name in names:
            self.victims[name].terminate()

    def restore(self):
        """Follow docs/deployment.md. The API processes and the workers must have been stopped."""
        old, self.database_url = self._database, self._create_database()
        self._run("pg_restore", "--single-transaction", "--no-owner", "--dbname", self.database_url, self._backup)
        self._server.execute(f"DROP DATABASE {old} WITH (FORCE)")
        self._deployment.configure(PROMPTRAMP_DATABASE_URL=self.database_url)
        self._deployment.run("db", "upgrade")
        for name in (*APIS, *WORKERS):
            self.victims[name].start()

    def _create_database(self):
        self._database = f"promptramp_{next(self._numbers)}"
        self._server.execute(f"CREATE DATABASE {self._database} TABLESPACE small")
        return self._server.url_of(self._database)

    def _run(self, program, *arguments):
        ran = subprocess.run([self._server.programs / program, *arguments], capture_output=True, text=True)
        assert ran.returncode == 0, ran.stderr
