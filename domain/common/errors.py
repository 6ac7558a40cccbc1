"""The errors raised when a command is refused. Each message gives the cause, and what the user can do."""

from promptramp import PromptrampError


class Refused(PromptrampError):
    pass


class Invalid(Refused, ValueError):
    """The input is wrong whatever the state."""


class NotFound(Refused):
    pass


class Conflict(Refused):
    """The prompt's state does not allow the command."""


class Forbidden(Refused):
    """The actor is not allowed to run the command."""


class SelfApproval(Forbidden):
    """The actor contributed to the release, and so cannot approve it."""
