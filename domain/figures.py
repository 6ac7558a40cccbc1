"""A metric's values, as people read them."""


def show_value(value: float | None, as_rate: bool) -> str:
    if value is None:
        return "unknown"
    number = float(f"{value * 100:.3g}" if as_rate else f"{value:.4g}")
    return f"{number + 0:,.8f}".rstrip("0").rstrip(".") + ("%" if as_rate else "")
