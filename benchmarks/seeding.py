"""Long logs, written in bulk: the same events and projections that commands give, without a transaction for each."""

import asyncio
from contextlib import closing
from datetime import UTC, datetime
from itertools import islice

from domain.lifecycle.events import PinSet, VersionPublished
from domain.lifecycle.load_scope import replay_scope
from domain.prompts.content import About, Content
from store import upgrade
from store.db.database import Database
from store.eventlog import log
from store.eventlog.projections import load_head, load_scope, project

ABOUT = About(changelog="Reworded.")
_TEXT = "Send the ticket to the queue that fits it best, and answer with the queue's name alone. " * 11


def wording(mark: object) -> Content:
    """About 1 KB."""
    messages = [{"role": "system", "content": f"{_TEXT}{mark}"}, {"role": "user", "content": "{{ ticket }}"}]
    return Content.model_validate(
        {"messages": messages, "variables": [{"name": "ticket"}], "model": "claude-haiku-4-5"}
    )


def seed(url: str, prompts: list[str], versions: int, pin_each: bool) -> None:
    """Prod serves each version in turn, or only the last."""
    contents = [(content, content.hash()) for content in map(wording, range(min(versions, 100)))]

    def events():
        for index in range(versions):
            content, mark = contents[index % len(contents)]
            yield VersionPublished(version=f"1.0.{index}", serial=index + 1, hash=mark, content=content, about=ABOUT)
            if pin_each or index == versions - 1:
                yield PinSet(version=f"1.0.{index}", env="prod", override=True, reason="seeded")

    def write(session):
        upgrade.migrate(session)
        for prompt in prompts:
            stream = events()
            while batch := list(islice(stream, 500)):
                state, position = load_head(session, prompt)
                rows = log.append(session, prompt, position, batch, actor="admin", at=datetime.now(UTC), key="seed")
                project(session, load_scope(session, state, replay_scope(batch)), rows)

    with closing(Database(url)) as database:
        asyncio.run(database.append(write))
