"""The calls, scores and captures that apps report.

They are not events: they go to their own tables, and only verdicts go to the log.
"""

import json
from datetime import datetime
from functools import lru_cache
from typing import Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, AwareDatetime, ConfigDict, Field, model_validator

from domain.common.names import Env, check_prompt_name
from domain.common.value import Value
from domain.common.version_numbers import check_number
from domain.prompts.content import JsonObject
from domain.traffic.metrics import ScoreName
from promptramp._core.captured_output import fit_output
from promptramp._core.limits import MAX_CAPTURE_BYTES

MAX_BATCH = 1000
MAX_COMMENT = 4000
MAX_UNDECLARED_SCORE_NAMES = 100
"""For each prompt. Names that its policy declares do not count."""
MAX_PENDING_SCORES = 100_000
"""For all the tokens with the same limits together, so that a limited token cannot use up another's room."""

Id = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:-]{1,64}$")]
KeyHash = Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]
Label = Annotated[str, Field(max_length=200, pattern=r"^[^\x00]*$")]
# A batch repeats a few names and numbers, and parsing a number costs as much as checking the rest of a report.
_Prompt = Annotated[str, AfterValidator(lru_cache(4096)(check_prompt_name))]
_Number = Annotated[str, AfterValidator(lru_cache(4096)(check_number))]
Count = Annotated[int, Field(ge=0, le=2**31 - 1)]
Amount = Annotated[float, Field(ge=0, le=1e12)]


def _storable_moment(moment: datetime) -> datetime:
    if not 1970 <= moment.year < 9999:
        raise ValueError("the year must be from 1970 to 9998")
    return moment


Moment = Annotated[AwareDatetime, AfterValidator(_storable_moment)]


def _storable_comment(comment: str) -> str:
    """Truncates and cleans a comment instead of refusing it, so that bad text does not lose the user's rating."""
    return comment[:MAX_COMMENT].encode(errors="replace").decode().replace("\0", "?").strip()


class Report(Value):
    # An app's SDK may be newer than the service.
    model_config = ConfigDict(extra="ignore")


class CallReport(Report):
    """One use of a version."""

    id: Id
    """Chosen by the app, so that reporting a call is idempotent. Ids that start with the time store faster."""
    prompt: _Prompt
    version: _Number
    env: Env = "prod"
    at: Moment | None = None
    """When the call began. The time of arrival is used if this is left out, or is more than a day ahead."""
    key_hash: KeyHash | None = None
    reason: Label | None = None
    """Why the key got this version."""
    release: Id | None = None
    """Set, with `step`, when a canary's routing chose the version. The analysis compares only those calls."""
    step: Count | None = None
    conversation: Label | None = None
    text_hash: Label | None = None
    """A hash of the rendered messages."""
    model: Label | None = None
    model_answered: bool | None = None
    """Whether a reply named `model`. Otherwise `model` is the one that was asked for."""
    latency_ms: Amount | None = None
    first_token_ms: Amount | None = None
    input_tokens: Count | None = None
    """All the input, including the tokens that were read from or written to the prompt cache."""
    cache_read_tokens: Count | None = None
    cache_write_tokens: Count | None = None
    output_tokens: Count | None = None
    output_characters: Count | None = None
    cost: Amount | None = None
    """The call's cost, in US dollars."""
    error: Label | None = None
    """The kind of error, such as an exception's class. Never its message, which may quote a user."""
    invalid_output: bool | None = None
    invalid_reason: Label | None = None
    """Why the output is invalid: `empty`, `cut_off`, `not_json` or `schema`."""
    refusal: bool | None = None
    cancelled: bool | None = None
    """Whether the user left before the reply ended. Send false too, since the rate is over the calls that say."""
    unreadable: Label | None = None
    """The type of a reply that the SDK could not read."""

    def names_answering_model(self) -> bool:
        """Returns `model_answered`, or infers it for a sender that knows neither that field nor `cancelled`.

        Such a sender, like the 0.1.0 SDK, takes the model from the same reply as the tokens.
        """
        if self.model_answered is None and self.cancelled is None:
            return bool(self.model) and self.output_tokens is not None
        return bool(self.model and self.model_answered)


class StartReport(Report):
    """How many calls began in one arm and step of a canary or an experiment, since the sender's last batch."""

    id: Id
    """Chosen by the app, so that a repeat is not counted."""
    prompt: _Prompt
    version: _Number
    env: Env = "prod"
    release: Id
    step: Count
    count: Count


class ScoreReport(Report):
    """A score for a call. A later score with the same name replaces it."""

    call: Id
    name: ScoreName
    value: Annotated[float, Field(ge=-1e12, le=1e12)]
    at: Moment | None = None
    comment: Annotated[str, AfterValidator(_storable_comment)] | None = None
    """A user's comment. It is kept only if the call has arrived and capture is on. The value is kept either way."""


class TokenLimits(NamedTuple):
    prefix: str = ""
    env: str | None = None

    def cover(self, prompt: str, env: str) -> bool:
        return prompt.startswith(self.prefix) and self.env in (None, env)


class ReceivedScore(NamedTuple):
    """A score with its time settled, and the limits of the token that sent it."""

    call: str
    name: str
    value: float
    at: datetime
    comment: str | None
    limits: TokenLimits


class Capture(Report):
    """A call's inputs and output, after the app's redaction. They are kept only if the policy turns capture on."""

    call: Id
    prompt: _Prompt
    version: _Number
    env: Env = "prod"
    key_hash: KeyHash | None = None
    at: Moment | None = None
    variables: JsonObject = Field(default_factory=dict)
    turns: tuple[JsonObject, ...] = ()
    """Messages that the app sent after the version's own."""
    output: str | None = Field(None, exclude_if=lambda output: output is None)
    """The reply's text. It is kept only if the policy turns `capture.outputs` on."""
    output_truncated: bool = Field(False, exclude_if=lambda truncated: not truncated)
    """Whether part of the reply is missing: the end of `output`, or a tool call's arguments, which are then null."""
    tool_calls: tuple[JsonObject, ...] = Field((), exclude_if=lambda calls: not calls)
    """The tools that the model called, each with its `name` and `arguments`. They are part of the output."""

    @model_validator(mode="before")
    @classmethod
    def _fit_output(cls, data: Any) -> Any:
        """Cuts and mends an output instead of refusing it, so that a bad reply does not lose the inputs."""
        if not isinstance(data, dict) or not isinstance(text := data.get("output"), str):
            return data
        calls = data.get("tool_calls") or ()
        if not isinstance(calls, list | tuple) or not all(isinstance(call, dict) and "name" in call for call in calls):
            raise ValueError("tool_calls must be a list of objects, each with a name")
        return data | fit_output(text, calls, bool(data.get("output_truncated")))

    @model_validator(mode="after")
    def _can_be_kept(self) -> Self:
        if not all(isinstance(turn.get("role", turn.get("type")), str) for turn in self.turns):
            raise ValueError("each of turns needs a role, or a type if it is an item of the Responses API")
        try:
            size = len(json.dumps([self.variables, self.turns], ensure_ascii=False, allow_nan=False).encode())
        except ValueError:
            raise ValueError("the inputs hold NaN, an infinity or half of a surrogate pair") from None
        if size > MAX_CAPTURE_BYTES:
            raise ValueError(f"the inputs have {size:,} bytes, and the limit is {MAX_CAPTURE_BYTES:,}")
        return self
