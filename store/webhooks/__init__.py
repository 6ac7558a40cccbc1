"""Webhook subscriptions and their delivery queue."""
