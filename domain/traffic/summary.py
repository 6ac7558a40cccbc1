"""The summary statistics reported for a set of calls."""

from domain.common.value import Value


class Score(Value):
    count: int
    mean: float


class Figures(Value):
    """Statistics for a set of calls. A rate or a mean is over the calls that reported it, and null if none did."""

    calls: int
    keys: int
    error_rate: float | None
    invalid_output_rate: float | None
    refusal_rate: float | None
    latency_mean_ms: float | None
    latency_p50_ms: float | None
    latency_p95_ms: float | None
    latency_p99_ms: float | None
    input_tokens: int | None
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
