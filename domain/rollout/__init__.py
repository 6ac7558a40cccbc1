"""Policies, pins, and the verdicts of shadow runs, canaries and experiments."""
