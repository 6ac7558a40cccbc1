"""The outside: model providers, Temporal and logging."""
