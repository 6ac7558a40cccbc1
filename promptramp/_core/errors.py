"""Defines the errors that the SDK, the CLI and the service share."""


class PromptrampError(Exception):
    """The base of every error that promptramp raises on purpose. Its message is written for people."""


class PromptNotFound(PromptrampError, LookupError):
    """The environment serves no such prompt, or no version of it that fits."""


class RenderError(PromptrampError, ValueError):
    """The variables do not fit the version, or its template cannot be rendered."""


class ServiceError(PromptrampError):
    """The service could not be reached, or refused the request."""

    def __init__(self, message: str, status: int | None = None, retry_after: float = 0) -> None:
        super().__init__(message)
        self.status = status
        """The HTTP status, or None when there was no answer."""
        self.retry_after = retry_after
        """The seconds that the service asked the client to wait before retrying."""
