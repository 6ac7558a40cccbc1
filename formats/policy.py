"""Loads a policy file."""

from pathlib import Path

from domain.rollout.policy import Policy
from formats.parsing.document import read_document

MAX_BYTES = 1_000_000


def load_policy(path: Path) -> Policy:
    document = read_document(path, MAX_BYTES)
    return document.validate(Policy, {} if document.data is None else document.data)
