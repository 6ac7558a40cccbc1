"""Stores and queries calls, scores and captured inputs."""
