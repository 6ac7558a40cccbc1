"""Queries prompts, versions, releases, experiments, pins and suites."""
