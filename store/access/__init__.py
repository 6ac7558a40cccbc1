"""Stores API tokens and browser sessions."""
