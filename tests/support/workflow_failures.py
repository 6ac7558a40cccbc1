"""Notices a workflow task that keeps failing in this process. Temporal only logs it, and retries for ever."""

import logging
import re
from collections import Counter

_FAILED_TASK = re.compile(r"Failed (?:handling )?activation on workflow .*run ID (\S+)")
_DEADLOCK = "TMPRL1101"


class WorkflowFailures(logging.Handler):
    def __init__(self):
        super().__init__()
        self._counts, self.repeated = Counter(), None
        logging.getLogger("temporalio.worker").addHandler(self)

    def emit(self, record):
        failed, text = _FAILED_TASK.match(record.getMessage()), self.format(record)
        # A busy machine can trip the deadlock detector, and the retry then succeeds.
        if failed and _DEADLOCK not in text:
            self._counts[failed[1]] += 1
            if self._counts[failed[1]] > 1:
                self.repeated = f"a workflow task keeps failing: {text}"

    def close(self):
        logging.getLogger("temporalio.worker").removeHandler(self)
        super().close()
