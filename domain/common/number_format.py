"""Formats numbers, rates and durations for display."""

from math import ceil


def show_value(value: float | None, as_rate: bool) -> str:
    if value is None:
        return "unknown"
    number = float(f"{value * 100:.3g}" if as_rate else f"{value:.4g}")
    return f"{round(number, 8) + 0:,.8f}".rstrip("0").rstrip(".") + ("%" if as_rate else "")


def roughly(seconds: float) -> str:
    unit, size = next((u for u in (("d", 86_400), ("h", 3_600), ("m", 60)) if seconds >= 2 * u[1]), ("s", 1))
    return f"{ceil(seconds / size):,}{unit}"


def show_difference(value: float, of_rates: bool) -> str:
    """Formats a signed difference. Rates differ by "points", so that the difference is not read as a relative lift."""
    return ("+" if value > 0 else "") + show_value(value, of_rates).replace("%", " points")
