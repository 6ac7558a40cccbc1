"""Writes compact JSON quickly, for the work that every tracked call does."""

import json
from collections.abc import Callable
from typing import Any


def compact_encoder(allow_nan: bool, default: Callable[[Any], Any] | None = None) -> Callable[[Any], str]:
    """Returns a function like `JSONEncoder.encode`, except that a value which holds itself raises RecursionError.

    `encode` builds its C encoder again for each value, which takes as long as writing a small one.
    """
    encoder = json.JSONEncoder(separators=(",", ":"), allow_nan=allow_nan, default=default)
    internals: Any = json.encoder
    try:
        write = internals.c_make_encoder(
            None, encoder.default, internals.encode_basestring_ascii, None, ":", ",", False, False, allow_nan
        )
    except (AttributeError, TypeError):  # the C encoder is undocumented, so another Python may lack it
        return encoder.encode
    return lambda value: "".join(write(value, 0))
