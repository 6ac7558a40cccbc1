"""Inserts the blocks of `type: content` variables into rendered messages.

A template only writes text, so it is given a marker for each such value, and its output is split at the markers. A
marker holds a hash of the render's values, and no value can contain its own hash.
"""

import re
from collections.abc import Mapping
from hashlib import sha256

from promptramp._core.content_blocks import TEXT_TYPES, Block, is_media, is_text, text_block, translated
from promptramp._core.errors import RenderError
from promptramp._core.model_traits import Api
from promptramp._core.text_hash import json_fallback

MAX_BLOCKS = 10_000
"""Bounds the blocks of one message, since a loop can insert a value many times."""


class BlockMarkers:
    """The content values of one render."""

    def __init__(self, api: Api, model: str | None, values: Mapping[str, object]) -> None:
        self._api, self._model = api, model
        self._nonce = str(int.from_bytes(sha256(ascii(values).encode()).digest()))
        self._values: list[tuple[str, list[Block]]] = []

    def marker_for(self, name: str, value: object) -> str:
        """Returns the text that stands for a value. A value with no blocks is empty text, which is false."""
        blocks = [_block(name, item) for item in (value if isinstance(value, list | tuple) else [value])]
        self._values.append((name, blocks))
        return f"\0{self._nonce}{len(self._values) - 1}\0" if blocks else ""

    def split(self, text: str, role: str) -> str | list[Block]:
        """Replaces the markers in a message's text with their blocks. Text with no marker stays text."""
        first, *rest = text.split(f"\0{self._nonce}")
        blocks = self._text(first, role)
        for piece in rest:
            found = re.match(r"([0-9]{1,6})\0", piece)
            if found is None or int(found[1]) >= len(self._values):
                raise _altered()
            name, inserted = self._values[int(found[1])]
            if role != "user" and any(block["type"] not in TEXT_TYPES for block in inserted):
                raise RenderError(f'the variable "{name}" holds more than text, which only a user message can')
            blocks += (translated(block, self._api, self._model, role) for block in inserted if not _is_blank(block))
            blocks += self._text(piece[found.end() :], role)
            if len(blocks) > MAX_BLOCKS:
                raise RenderError(f"a message has more than the limit of {MAX_BLOCKS:,} blocks")
        return (blocks or "") if rest else text

    def _text(self, text: str, role: str) -> list[Block]:
        if self._nonce in text:
            raise _altered()
        # Claude refuses a text block of only white space.
        return [text_block(text, self._api, role)] if text.strip() else []


def _altered() -> RenderError:
    return RenderError("a variable of the type content can only be inserted whole, or tested with `if`")


def _is_blank(block: Block) -> bool:
    return block["type"] in TEXT_TYPES and not block["text"].strip()


def _block(name: str, item: object) -> Block:
    if isinstance(item, str):
        return {"type": "text", "text": item}
    block = json_fallback(item) if hasattr(item, "model_dump") else item
    if isinstance(block, Mapping) and (is_text(block) or is_media(block) or block.get("type") == "search_result"):
        return dict(block)
    raise RenderError(f'the variable "{name}" takes text, or text, image and document blocks in a provider\'s shape')


def holds_media(value: object) -> bool:
    items = value if isinstance(value, list | tuple) else [value]
    return any(is_media(item) or _is_langchain_media(item) for item in items)


def _is_langchain_media(item: object) -> bool:
    if not isinstance(item, Mapping) or item.get("type") not in ("image", "audio", "video", "file"):
        return False
    return "mime_type" in item and ("base64" in item or item.get("source_type") == "base64")
