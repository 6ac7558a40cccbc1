"""Stores webhook subscriptions and their delivery queue."""
