"""Computes and verifies the event log's hash chain, without a database."""

import json
from hashlib import sha256

from domain.common.value import Value

GENESIS = "0" * 64


class Record(Value):
    """An event, with each field exactly as the chain covers it."""

    seq: int
    prompt: str
    position: int
    type: str
    schema_version: int
    actor: str
    at: str
    data: str
    """The event itself, as JSON text."""
    hash: str

    def link(self, previous_hash: str) -> str:
        """Computes the hash that this record should have."""
        fields = [previous_hash, *(value for key, value in self if key != "hash")]
        return sha256(json.dumps(fields, separators=(",", ":")).encode()).hexdigest()

    def follows(self, previous_hash: str) -> bool:
        return self.link(previous_hash) == self.hash
