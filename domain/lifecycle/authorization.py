"""Decides what a caller may do, from its token's role and limits. Each role includes the roles before it."""

from typing import Literal, get_args

from domain.common.errors import Forbidden
from domain.common.names import ENVS, Env
from domain.common.value import Value
from domain.lifecycle import commands

Role = Literal["app", "viewer", "author", "reviewer", "admin"]
ROLES: tuple[Role, ...] = get_args(Role)


class Caller(Value):
    actor: str
    role: Role
    prefix: str = ""
    """The token is limited to prompts whose names start with this."""
    env: Env | None = None
    """The token is limited to this environment."""

    def has(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)

    @property
    def reads_only_served_in(self) -> tuple[Env, ...] | None:
        """For an app, the environments whose past and present versions it may read. People read drafts too."""
        if self.has("viewer"):
            return None
        return (self.env,) if self.env else ENVS

    def require(self, role: Role) -> None:
        if not self.has(role):
            raise Forbidden(f"This needs the {role} role, and {self.actor}'s token has the {self.role} role.")

    def covers(self, prompt: str, env: str | None = None) -> bool:
        return prompt.startswith(self.prefix) and (env is None or self.env in (None, env))

    def require_prompt(self, prompt: str) -> None:
        if not self.covers(prompt):
            raise Forbidden(f'{self.actor}\'s token is limited to prompts whose names start with "{self.prefix}".')

    def require_env(self, env: str) -> None:
        if self.env not in (None, env):
            raise Forbidden(f"{self.actor}'s token is limited to {self.env}, and this concerns {env}.")

    def require_no_limits(self) -> None:
        if self.prefix or self.env:
            raise Forbidden(f"This concerns every prompt and environment, and {self.actor}'s token is limited.")

    def require_command(self, prompt: str, command: commands.Command) -> None:
        self.require(role_for(command))
        self.require_prompt(prompt)
        if not isinstance(command, commands.Publish):
            # Releases, experiments, policies and deprecations all affect prod.
            self.require_env(command.env if isinstance(command, commands.SetPin | commands.RollBack) else "prod")


def role_for(command: commands.Command) -> Role:
    """Returns the lowest role that may run a command. Authors may stop things. Unlisted commands need an admin."""
    match command:
        case commands.SetPin(env="dev") | commands.StartRelease(waived_tags=()):
            return "author"
        case commands.Publish() | commands.Deprecate() | commands.Pause() | commands.Abort() | commands.RollBack():
            return "author"
        case commands.StartExperiment() | commands.StopExperiment() | commands.ReleaseWinner():
            return "author"
        case commands.ApproveVariant() | commands.RejectVariant():
            return "reviewer"
        case commands.Approve() | commands.Reject() | commands.Resume():
            return "reviewer"
        case _:
            return "admin"
