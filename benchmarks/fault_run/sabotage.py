"""Breaking a promise on purpose, from outside the product, to show that the run notices."""

import asyncio
from contextlib import closing
from datetime import UTC, datetime

from domain.common.names import WORKFLOW
from domain.lifecycle.events import StagingStarted, StepStarted
from domain.lifecycle.load_scope import LoadScope
from store.db.database import Database
from store.eventlog import log, signal_outbox
from store.eventlog.projections import load_head, load_scope, project

BREAKS = {
    "fallback": "the harmful canaries have `max_unguarded: off`, so nothing moves their users to stable",
    "keys": "commands are sent without their idempotency keys",
    "review": "a release that lacks an approval is written into its canary, as a faulty `decide` would do",
}


def skip_review(database_url, prompt):
    """The hash chain and the projections stay sound, so `verify` has nothing to find."""

    def forge(session):
        head, position = load_head(session, prompt)
        state = load_scope(session, head, LoadScope())
        release = state.release(state.open_release)
        about = {"release": release.id, "version": release.version}
        # The step is forged too, since the real rules count the approvals again when a release leaves staging.
        events = [StagingStarted(**about), StepStarted(**about, step=0, weight=release.terms.policy.canary.steps[0])]
        rows = log.append(session, prompt, position, events, actor=WORKFLOW, at=datetime.now(UTC), key="forged")
        project(session, state, rows)
        signal_outbox.enqueue(session, [release.id])
        return release.id

    with closing(Database(database_url)) as database:
        return asyncio.run(database.append(forge))
