"""Queries for prompts, versions, releases, experiments, pins and suites."""
