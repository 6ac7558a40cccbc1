"""Translates text, image and document blocks between Anthropic's, OpenAI's chat and the Responses API's shapes."""

import re
from base64 import b64decode
from collections.abc import Mapping
from typing import Any, NamedTuple

from promptramp._core.errors import RenderError
from promptramp._core.model_traits import Api, cache_marker

Block = dict[str, Any]

TEXT_TYPES = ("text", "input_text", "output_text")

_API_OF_MEDIA: dict[str, Api] = {
    "image": "anthropic",
    "document": "anthropic",
    "image_url": "chat",
    "file": "chat",
    "input_image": "responses",
    "input_file": "responses",
}
_DATA_URL = re.compile(r"data:([^;,]+)(?:;[^;,]+)*?;base64,")


class _Media(NamedTuple):
    is_image: bool
    url: str | None = None
    """A web address or a data URL."""
    file_id: str | None = None
    name: str | None = None
    detail: str | None = None


def text_block(text: str, api: Api, role: str = "user") -> Block:
    kind = "text" if api != "responses" else "output_text" if role == "assistant" else "input_text"
    return {"type": kind, "text": text} | ({"annotations": []} if kind == "output_text" else {})


def is_text(value: object) -> bool:
    return isinstance(value, Mapping) and value.get("type") in TEXT_TYPES and isinstance(value.get("text"), str)


def is_media(value: object) -> bool:
    """Whether a value is an image or document block, and not an app's own data that has a `type`."""
    if not isinstance(value, Mapping) or not isinstance(kind := value.get("type"), str):
        return False
    if kind in ("image", "document"):
        source = value.get("source")
        return isinstance(source, Mapping) and source.get("type") in ("base64", "url", "file", "text", "content")
    if kind == "file":
        return isinstance(file := value.get("file"), Mapping) and not file.keys().isdisjoint(("file_data", "file_id"))
    return kind in ("input_image", "input_file", "input_audio") or (kind == "image_url" and kind in value)


def with_breakpoint(block: Block, api: Api, model: str | None) -> Block:
    return block if block["type"] == "output_text" else cache_marker(api, model) | block


def translated(block: Any, api: Api, model: str | None, role: str = "user") -> Any:
    """Returns a block in the shape that `api` takes. A kind that has no counterpart, such as a tool call, is kept."""
    if not isinstance(block, Mapping):
        return block
    kind = block.get("type")
    foreign_marker = "prompt_cache_breakpoint" if api == "anthropic" else "cache_control"
    if is_text(block):
        result = text_block(block["text"], api, role)
    elif is_media(block) and kind in _API_OF_MEDIA:
        result = dict(block) if _API_OF_MEDIA[kind] == api else _translated_media(block, api)
    else:
        return block
    if result["type"] == kind:
        result |= {key: value for key, value in block.items() if key != foreign_marker}
        result.pop(foreign_marker, None)
    if result["type"] == "input_image":
        result.setdefault("detail", "auto")
    elif result["type"] == "image_url" and isinstance(result["image_url"], str):
        result["image_url"] = {"url": result["image_url"]}
    is_breakpoint = block.get("cache_control") or block.get("prompt_cache_breakpoint")
    return with_breakpoint(result, api, model) if is_breakpoint else result


def _translated_media(block: Mapping[str, Any], api: Api) -> Block:
    try:
        if block["type"] == "document" and block["source"]["type"] == "text":
            return text_block("\n\n".join(filter(None, (block.get("title"), block["source"]["data"]))), api)
        media = _read(block)
        if media.url and (data := _DATA_URL.match(media.url)) and data[1].startswith("text/") and api == "anthropic":
            text = b64decode(media.url[data.end() :]).decode()
            source = {"type": "text", "media_type": "text/plain", "data": text}
            return _present(type="document", source=source, title=media.name)
        return {"anthropic": _for_anthropic, "chat": _for_chat, "responses": _for_responses}[api](media)
    except RenderError:
        raise
    except (KeyError, TypeError, AttributeError, ValueError):
        raise RenderError(f'a block of the type "{block["type"]}" has no data or URL that can be read') from None


def _read(block: Mapping[str, Any]) -> _Media:
    kind = block["type"]
    if kind in ("image", "document"):
        source = block["source"]
        if source["type"] in ("file", "content"):
            raise RenderError(f'only Claude takes a block whose source is of the type "{source["type"]}"')
        url = source["url"] if source["type"] == "url" else f"data:{source['media_type']};base64,{source['data']}"
        return _Media(kind == "image", url, name=block.get("title"))
    fields = block[kind] if kind in ("image_url", "file") else block
    fields = {"url": fields} if isinstance(fields, str) else fields
    url = fields.get("url") or fields.get("image_url") or fields.get("file_url")
    if data := fields.get("file_data"):
        url = data if data.startswith("data:") else f"data:application/pdf;base64,{data}"
    file_id = None if url else fields["file_id"]
    return _Media("image" in kind, url, file_id, fields.get("filename"), fields.get("detail"))


def _for_anthropic(media: _Media) -> Block:
    if media.url is None:
        raise RenderError("Claude cannot read a file that was uploaded to OpenAI. Pass its data or its URL")
    source = {"type": "url", "url": media.url}
    if data := _DATA_URL.match(media.url):
        source = {"type": "base64", "media_type": data[1], "data": media.url[data.end() :]}
    if media.is_image:
        return {"type": "image", "source": source}
    return _present(type="document", source=source, title=media.name)


def _for_chat(media: _Media) -> Block:
    if media.is_image:
        if media.url is None:
            raise RenderError("OpenAI's chat API takes no image by file id. Pass its data or its URL")
        return {"type": "image_url", "image_url": _present(url=media.url, detail=media.detail)}
    if media.url and not media.url.startswith("data:"):
        raise RenderError("OpenAI's chat API takes no document by URL. Pass its data, or use `api: responses`")
    return {"type": "file", "file": _file(media)}


def _for_responses(media: _Media) -> Block:
    if media.is_image:
        return _present(type="input_image", image_url=media.url, file_id=media.file_id, detail=media.detail)
    if media.url and not media.url.startswith("data:"):
        return {"type": "input_file", "file_url": media.url}
    return {"type": "input_file"} | _file(media)


def _file(media: _Media) -> Block:
    # OpenAI refuses file data that has no name.
    return (
        {"file_data": media.url, "filename": media.name or "document.pdf"} if media.url else {"file_id": media.file_id}
    )


def _present(**fields: Any) -> Block:
    return {key: value for key, value in fields.items() if value is not None}
