"""The images and PDFs that cases give to variables of the type content."""

import re
from base64 import b64decode
from collections.abc import Iterable, Mapping
from hashlib import sha256
from typing import Annotated, Any, Literal, Self

from pydantic import Field

from domain.common.value import Value

MAX_FILE_BYTES = 5_000_000
MAX_TOTAL_BYTES = 50_000_000
"""The limit for a suite's distinct files. As base64, they leave a third of a suite's size limit for its cases."""
TOO_MUCH_IN_FILES = f"the suite's files have more than the limit of {MAX_TOTAL_BYTES:,} bytes in all"

FileHash = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
MediaType = Literal["image/png", "image/jpeg", "image/gif", "image/webp", "application/pdf"]

_SIGNATURES: dict[MediaType, bytes] = {
    "image/png": rb"\x89PNG\r\n\x1a\n",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/gif": rb"GIF8[79]a",
    "image/webp": rb"RIFF....WEBP",
    "application/pdf": rb"%PDF-",
}


class CaseFile(Value):
    hash: FileHash
    """The SHA-256 of the file's bytes."""
    media_type: MediaType

    @classmethod
    def of(cls, data: bytes) -> Self:
        """Recognises a file by its first bytes. Raises ValueError with a cause that can follow the file's name."""
        if len(data) > MAX_FILE_BYTES:
            raise ValueError(f"has more than the limit of {MAX_FILE_BYTES:,} bytes")
        for media_type, signature in _SIGNATURES.items():
            if re.match(signature, data, re.DOTALL):
                return cls(hash=sha256(data).hexdigest(), media_type=media_type)
        raise ValueError("is not a PNG, JPEG, GIF or WebP image, or a PDF")

    @property
    def is_image(self) -> bool:
        return self.media_type.startswith("image/")

    def as_block(self, name: str, encoded: str) -> dict[str, Any]:
        source = {"type": "base64", "media_type": self.media_type, "data": encoded}
        if self.is_image:
            return {"type": "image", "source": source}
        return {"type": "document", "source": source, "title": name.rpartition("/")[2]}


def file_named_by(item: object) -> str | None:
    """Returns the path in `{file: PATH}`, or None for any other value."""
    return item["file"] if isinstance(item, dict) and len(item) == 1 and isinstance(item.get("file"), str) else None


def items_of(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def check_files(named: Iterable[CaseFile], encoded: Mapping[str, str]) -> None:
    """Raises ValueError unless a suite holds exactly the files that its cases name, within the limits."""
    held, size = set[CaseFile](), 0
    for digest, text in encoded.items():
        try:
            data = b64decode(text, validate=True)
        except ValueError:
            raise ValueError(f"the file {digest} is not base64") from None
        try:
            held.add(file := CaseFile.of(data))
        except ValueError as error:
            raise ValueError(f"the file {digest} {error}") from None
        if file.hash != digest:
            raise ValueError(f"the file {digest} has another SHA-256")
        if (size := size + len(data)) > MAX_TOTAL_BYTES:
            raise ValueError(TOO_MUCH_IN_FILES)
    wanted = set(named)
    for file in wanted - held:
        raise ValueError(f"a case names the file {file.hash}, and the suite holds no such {file.media_type}")
    for file in held - wanted:
        raise ValueError(f"no case names the file {file.hash}")
