"""The log, its projections, and the tables beside it."""
