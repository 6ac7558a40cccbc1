"""Runs users' regular expressions with RE2, which takes linear time, so that no pattern can hang a worker."""

from functools import lru_cache
from typing import Any

import re2


@lru_cache(maxsize=256)
def compiled(pattern: str) -> Any:
    options = re2.Options()
    options.log_errors = False
    try:
        return re2.compile(pattern, options)
    except re2.error as error:
        cause = error.args[0].decode(errors="replace")
        raise ValueError(f"not a valid RE2 pattern ({cause}); RE2 has no look-around or back-references") from None


def matches(pattern: str, text: str) -> bool:
    return compiled(pattern).search(text.encode(errors="replace").decode()) is not None
