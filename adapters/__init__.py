"""Connects the service to outside systems: model providers, Temporal, webhook receivers, logging and telemetry."""
