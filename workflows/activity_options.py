"""Timeouts and retry policies. Every activity is safe to repeat, so each is retried until it succeeds."""

from datetime import timedelta

from temporalio.common import RetryPolicy
from temporalio.workflow import ActivityConfig

_UNTIL_IT_WORKS = RetryPolicy(maximum_interval=timedelta(seconds=10))

QUICK = ActivityConfig(start_to_close_timeout=timedelta(seconds=15), retry_policy=_UNTIL_IT_WORKS)

LONG = ActivityConfig(
    start_to_close_timeout=timedelta(days=1), heartbeat_timeout=timedelta(seconds=10), retry_policy=_UNTIL_IT_WORKS
)
"""The heartbeat's timeout is how long a canary with traffic goes unwatched when its worker is killed."""

LONGEST_HISTORY = 500
"""In events. Each polling activity adds six, so a canary with steady traffic continues as new about twice a week."""
