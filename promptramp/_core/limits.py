"""Limits that the SDK and the service both apply."""

MAX_CAPTURE_BYTES = 256_000
"""For a capture's inputs. Its output has limits of its own, so that a long reply cannot displace them."""
MAX_OUTPUT_BYTES = 64_000
MAX_TOOL_ARGUMENT_BYTES = 16_000
"""For all the tool calls of one capture together."""
MAX_TOOL_CALLS = 100
