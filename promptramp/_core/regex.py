"""Runs users' regular expressions with RE2, which takes linear time, and charges them to the enclosing budget."""

from functools import lru_cache
from typing import Any

import re2

from promptramp._core.render_budget import MAX_WORK, TooMuchWork, spend

_STEPS_IN_A_UNIT = 10


@lru_cache(maxsize=256)
def compiled(pattern: str) -> Any:
    spend()
    options = re2.Options()
    options.log_errors = False
    try:
        return re2.compile(pattern, options)
    except re2.error as error:
        cause = error.args[0].decode(errors="replace")
        raise ValueError(f"not a valid RE2 pattern ({cause}); RE2 has no look-around or back-references") from None


def matches(pattern: str, text: str) -> bool:
    """Raises ValueError if the search could take too long. At worst RE2 runs its whole program for each character."""
    program = compiled(pattern)
    if program.programsize * len(text) > MAX_WORK * _STEPS_IN_A_UNIT:
        raise TooMuchWork(f"the pattern is too large to run on {len(text):,} characters")
    spend()
    return program.search(text.encode(errors="replace").decode()) is not None
