"""A policy's file."""

from pathlib import Path

from domain.policy import Policy
from formats.documents import read_document

MAX_BYTES = 1_000_000


def load_policy(path: Path) -> Policy:
    document = read_document(path, MAX_BYTES)
    return document.validate(Policy, {} if document.data is None else document.data)
