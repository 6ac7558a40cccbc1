"""Langfuse's prompts as versions, and versions as Langfuse's prompts."""
