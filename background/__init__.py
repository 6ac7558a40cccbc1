"""Tasks that run in every worker beside Temporal: the reconciler, schedules and the webhook sender."""
