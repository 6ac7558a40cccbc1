"""Translates prompts and model settings from and to other tools."""
