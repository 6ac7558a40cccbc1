"""A `Story` that is also written to a service's log, so that a canary can be set up with no worker."""

from uuid import uuid4

from domain.lifecycle import commands
from store.eventlog import command_handler
from tests.support.story import Story


class StoredStory(Story):
    def __init__(self, service, **policy):
        self._service = service
        super().__init__(**policy)

    def do(self, kind, by="author", **fields):
        if issubclass(kind, commands.ReleaseCommand):
            fields.setdefault("release", self.id)
        command = kind(by=by, at=self.now, **fields)
        self._service.run(self._service.database.append(command_handler.execute, self.state.name, command, uuid4().hex))
        return super().do(kind, by, **fields)

    def promote_fully(self):
        return self.do(commands.Promote, "admin", full=True, reason="to set the scene")

    def roll_back(self):
        return self.do(commands.RollBack, env="prod")
