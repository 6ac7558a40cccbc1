"""The summary statistics reported for a set of calls."""

from domain.common.value import Value


class Score(Value):
    count: int
    mean: float


class Breakdowns(Value):
    """Counts of calls by name, most common first. Names beyond the limit are counted together as `(other)`."""

    errors: dict[str, int]
    """By class. `(unknown)` counts the errors that 0.1.0 stored."""
    invalid_outputs: dict[str, int]
    """By reason. `(unknown)` counts those that were reported without a reason."""
    models: dict[str, int]
    """By the model that the reply named. A call whose reply named none is not counted."""
    unreadable: dict[str, int]
    """The replies that the SDK could not read, by type. Guards see neither their text nor their tokens."""


class Figures(Breakdowns):
    """Statistics for a set of calls. A rate or a mean is over the calls that reported it, and null if none did."""

    calls: int
    keys: int
    error_rate: float | None
    invalid_output_rate: float | None
    refusal_rate: float | None
    cancelled_rate: float | None
    latency_mean_ms: float | None
    latency_p50_ms: float | None
    latency_p95_ms: float | None
    latency_p99_ms: float | None
    first_token_mean_ms: float | None
    first_token_p50_ms: float | None
    first_token_p95_ms: float | None
    input_tokens: int | None
    cache_read_tokens: int | None
    """Part of `input_tokens`, as `cache_write_tokens` is."""
    cache_write_tokens: int | None
    output_tokens: int | None
    tokens_per_call: float | None
    cost: float | None
    """The total cost of the `priced_calls`, in US dollars."""
    cost_per_call: float | None
    priced_calls: int
    reply_characters: float | None
    """The mean length of a reply, in characters."""
    scores: dict[str, Score]
    estimated: bool
    """Whether `keys` (standard error 0.8%) and the percentiles (within 1%) are estimates. Other figures are exact."""
