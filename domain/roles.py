"""A token has one role, and each role may do all that the ones before it may."""

from typing import Literal, get_args

from domain import commands
from domain.base import Value
from domain.refusals import Forbidden

Role = Literal["app", "viewer", "author", "reviewer", "admin"]
ROLES: tuple[Role, ...] = get_args(Role)


class Caller(Value):
    actor: str
    role: Role

    def has(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)

    def require(self, role: Role) -> None:
        if not self.has(role):
            raise Forbidden(f"This needs the {role} role, and {self.actor}'s token has the {self.role} role.")


def role_for(command: commands.Command) -> Role:
    """Stopping things is open to authors. What is not named here takes an admin."""
    match command:
        case commands.SetPin(env="dev") | commands.StartRelease(waived_tags=()):
            return "author"
        case commands.Publish() | commands.Deprecate() | commands.Pause() | commands.Abort() | commands.RollBack():
            return "author"
        case commands.Approve() | commands.Reject() | commands.Resume():
            return "reviewer"
        case _:
            return "admin"
