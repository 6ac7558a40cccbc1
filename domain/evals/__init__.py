"""Suites, checks, and the gate's verdict on their results."""
