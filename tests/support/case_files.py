"""A small image and a PDF, and a suite that holds the image."""

from base64 import b64decode
from hashlib import sha256

from tests.support.service import SUITE

PNG_BASE64 = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=="
PNG, PDF = b64decode(PNG_BASE64), b"%PDF-1.4\n%%EOF\n"
PNG_HASH = sha256(PNG).hexdigest()
_NAMED = {"vars": {"photo": {"file": "a.png"}}, "files": {"a.png": {"hash": PNG_HASH, "media_type": "image/png"}}}
SUITE_WITH_A_FILE = {"cases": [SUITE["cases"][0] | _NAMED], "files": {PNG_HASH: PNG_BASE64}}
