"""Timeouts and the retry policy. Temporal retries without limit, and `activities.attempts` decides when to give up."""

from datetime import timedelta

from temporalio.common import RetryPolicy
from temporalio.workflow import ActivityConfig

ACTIVITY_OPTIONS = ActivityConfig(
    start_to_close_timeout=timedelta(days=1),
    heartbeat_timeout=timedelta(seconds=10),
    retry_policy=RetryPolicy(maximum_interval=timedelta(seconds=5)),
)
"""The heartbeat's timeout is how long a canary with traffic goes unwatched when its worker is killed."""

LONGEST_HISTORY = 500
"""In events. Each polling activity adds six, so a canary with steady traffic continues as new about twice a week."""
