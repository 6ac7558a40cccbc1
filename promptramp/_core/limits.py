"""Limits that the SDK and the service both apply."""

MAX_CAPTURE_BYTES = 256_000
