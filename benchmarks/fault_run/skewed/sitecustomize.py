"""Shifts this process's wall clock by the seconds in the file that `CLOCK_OFFSET_FILE` names.

Python imports it at start when its folder is on PYTHONPATH. The monotonic clock stays true, as on a machine whose time
is set wrongly. Debian's libfaketime would reach native code too, but in that mode it breaks `time.sleep`.
"""

import ctypes
import gc
import mmap
import os
import time
from datetime import datetime
from pathlib import Path

with Path(os.environ["CLOCK_OFFSET_FILE"]).open("rb") as _file:
    _offset = memoryview(mmap.mmap(_file.fileno(), 0, access=mmap.ACCESS_READ)).cast("q")

_true_ns = time.time_ns
time.time_ns = lambda: _true_ns() + _offset[0] * 10**9
time.time = lambda: time.time_ns() / 1e9

# `datetime` is immutable, and a subclass in its place would fail the type checks of pydantic and the database drivers.
(_attributes,) = gc.get_referents(datetime.__dict__)
_attributes["now"] = classmethod(lambda cls, tz=None: cls.fromtimestamp(time.time(), tz))
ctypes.pythonapi.PyType_Modified(ctypes.py_object(datetime))
