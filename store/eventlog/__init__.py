"""Holds the append-only log, its projections, and the command handler that writes both."""
