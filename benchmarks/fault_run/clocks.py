"""A wall clock for one Python process, which the run can set while the process runs."""

import os
import struct
from pathlib import Path


class Clock:
    def __init__(self, path):
        self._path = path
        path.write_bytes(struct.pack("q", 0))
        search_path = [str(Path(__file__).with_name("skewed")), *filter(None, [os.getenv("PYTHONPATH")])]
        self.environment = {"CLOCK_OFFSET_FILE": str(path), "PYTHONPATH": os.pathsep.join(search_path)}

    def set_offset(self, seconds):
        # In place, since the process has the file mapped.
        with self._path.open("r+b") as file:
            file.write(struct.pack("q", seconds))
