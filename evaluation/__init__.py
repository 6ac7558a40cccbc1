"""Runs a suite against a version."""
