"""Importing from Langfuse."""
