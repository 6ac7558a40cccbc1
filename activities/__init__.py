"""Temporal activities. Each gives a step of `application.steps` a registered name, heartbeats and limit on crashes."""
