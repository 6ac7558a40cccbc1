"""Reads PROMPTRAMP_* settings from the environment. Temporal, the providers and OpenTelemetry read their own."""

from typing import Literal, Self

from pydantic import ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from promptramp import PromptrampError


class FromEnvironment(BaseSettings):
    """Reads each field from a PROMPTRAMP_* variable. Each part of the service declares its own subclass."""

    model_config = SettingsConfigDict(env_prefix="PROMPTRAMP_", env_ignore_empty=True, frozen=True)

    @classmethod
    def read(cls) -> Self:
        try:
            return cls()
        except ValidationError as error:
            problems = (
                f"PROMPTRAMP_{str(problem['loc'][0]).upper()}: "
                + ("it is not set" if problem["type"] == "missing" else problem["msg"])
                for problem in error.errors()
            )
            raise PromptrampError("\n".join(problems)) from None


class DatabaseSettings(FromEnvironment):
    database_url: str


class LogSettings(FromEnvironment):
    log_level: Literal["debug", "info", "warning", "error"] | None = None
    log_format: Literal["json", "console"] | None = None
