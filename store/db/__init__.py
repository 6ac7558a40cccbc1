"""Provides connections, transactions and table definitions."""
