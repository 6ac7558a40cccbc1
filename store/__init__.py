"""Stores and queries the event log, its projections, and the service's other tables."""
