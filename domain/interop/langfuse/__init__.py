"""Converts between Langfuse prompts and promptramp versions."""
