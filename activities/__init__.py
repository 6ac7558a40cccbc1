"""Retry-safe side effects, as classes that hold their dependencies."""
