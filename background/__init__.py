"""Holds the tasks that every worker runs beside Temporal: the reconciler, schedules and the webhook sender."""
