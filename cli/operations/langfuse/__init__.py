"""Imports prompts from Langfuse."""
