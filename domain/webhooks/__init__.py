"""Builds webhook notices, and decides which addresses they may be sent to."""
