from typing import NamedTuple


class Figure(NamedTuple):
    what: str
    measured: str
    baseline: str
    """From the same run, or empty where the target is absolute."""
    target: str
    met: bool | None
    """None where there is no target."""
