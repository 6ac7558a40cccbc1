"""Reads YAML, JSON and tables, and keeps each value's line for error messages."""
