"""What apps report. These are not events: they go to their own tables, and the log gets just the verdicts."""

from typing import Annotated

from pydantic import AwareDatetime, ConfigDict, Field

from domain.base import Text, Value
from domain.names import Env, PromptName
from domain.numbers import Number
from domain.policy import ScoreName

MAX_BATCH = 1000

Id = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:-]{1,64}$")]
Label = Annotated[Text, Field(max_length=200)]
Count = Annotated[int, Field(ge=0, le=2**31 - 1)]
Amount = Annotated[float, Field(ge=0, le=1e12)]


class Report(Value):
    # An app's SDK may be newer than the service.
    model_config = ConfigDict(extra="ignore")


class CallReport(Report):
    """One use of a version."""

    id: Id
    """Chosen by the app, so that sending a call twice counts it once."""
    prompt: PromptName
    version: Number
    env: Env = "prod"
    at: AwareDatetime | None = None
    """When it began. The time of arrival when left out."""
    key_hash: Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")] | None = None
    reason: Label | None = None
    """Why the key got this version."""
    release: Id | None = None
    """Set, with `step`, when a canary's draw chose the version. The judge compares just those calls."""
    step: Count | None = None
    conversation: Label | None = None
    text_hash: Label | None = None
    """Of the rendered messages."""
    model: Label | None = None
    latency_ms: Amount | None = None
    input_tokens: Count | None = None
    output_tokens: Count | None = None
    output_characters: Count | None = None
    cost: Amount | None = None
    """In US dollars."""
    error: Label | None = None
    """The kind of error, such as an exception's class. Never its message, which may quote a user."""
    invalid_output: bool | None = None
    refusal: bool | None = None


class ScoreReport(Report):
    """A number about a call. A later one of the same name replaces it."""

    call: Id
    name: ScoreName
    value: Annotated[float, Field(ge=-1e12, le=1e12)]
    at: AwareDatetime | None = None
