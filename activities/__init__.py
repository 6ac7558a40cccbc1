"""Temporal activities. Each gives a step of `application.steps` its registered name and its heartbeats."""
