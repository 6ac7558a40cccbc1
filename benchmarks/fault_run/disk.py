"""A small file system for PostgreSQL's tables, which the run can fill.

It is a tmpfs in a mount namespace that one child process holds. So it needs no root, and it goes when the run ends,
however that happens.
"""

import shutil
import subprocess
from pathlib import Path
from tempfile import mkdtemp

from tests.support.postgresql import OWNER

SIZE = "1g"
_HOLD = f'mount -t tmpfs -o size={SIZE} tmpfs "$0" && mkdir "$0/tables" && echo mounted && exec cat'


class SmallDisk:
    def __enter__(self):
        self._mount_point = Path(mkdtemp(prefix="disk"))
        if OWNER:
            shutil.chown(self._mount_point, OWNER)
        command = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c", _HOLD, self._mount_point]
        self._holder = subprocess.Popen(command, user=OWNER, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        if not self._holder.stdout.readline():
            self.__exit__()
            raise SystemExit("The fault run needs Linux with user namespaces, so that `unshare --user --mount` works.")
        root = Path(f"/proc/{self._holder.pid}/root{self._mount_point}")
        self.tables, self._filler = root / "tables", root / "filler"
        return self

    def __exit__(self, *_):
        self._holder.communicate()
        self._mount_point.rmdir()

    def fill(self):
        filled = subprocess.run(["dd", "if=/dev/zero", f"of={self._filler}", "bs=1M"], user=OWNER, capture_output=True)
        assert shutil.disk_usage(self.tables).free == 0, filled.stderr.decode()

    def free(self):
        self._filler.unlink()
