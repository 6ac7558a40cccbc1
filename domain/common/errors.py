"""Why a command was not carried out. Each message says what is in the way, and what can be done."""

from promptramp import PromptrampError


class Refused(PromptrampError):
    pass


class Invalid(Refused, ValueError):
    """The input is wrong whatever the state."""


class NotFound(Refused):
    pass


class Conflict(Refused):
    """The prompt's state does not allow it."""


class Forbidden(Refused):
    """This actor may not do it."""


class SelfApproval(Forbidden):
    """The actor had a hand in the release."""
