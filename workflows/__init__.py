"""Temporal workflows. They order the steps and wait between them; the rules are in `domain`."""
