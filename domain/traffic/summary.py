"""What stats say of some calls."""

from domain.common.value import Value


class Score(Value):
    count: int
    mean: float


class Figures(Value):
    """A rate or a mean is over the calls that reported it, and is null when none did."""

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
    """In US dollars, of the `priced_calls`."""
    cost_per_call: float | None
    priced_calls: int
    reply_characters: float | None
    """The mean."""
    scores: dict[str, Score]
    estimated: bool
    """Whether `keys` (standard error 0.8%) and the percentiles (within 1%) are estimates. The rest never are."""
