"""Builds the phrases that the terminal and Markdown reports share."""

from collections.abc import Callable, Iterator
from typing import Any

COMPARISON_HEADINGS = ("measure", "baseline", "candidate", "difference", "95% interval", "p", "better")


def counts(report: Any) -> str:
    flaky = f"; {report['flaky']:,} flaky" if report["flaky"] else ""
    return f"{report['passed']:,} passed, {report['failed']:,} failed, {report['errored']:,} errored{flaky}"


def usage(report: Any) -> str:
    used = report["usage"]
    calls = f"{used['calls']:,} call{'' if used['calls'] == 1 else 's'} ({used['cached']:,} cached)"
    cost = "cost unknown" if used["cost"] is None else f"cost {dollars(used['cost'])}"
    spent = f" ({dollars(used['spent'])} spent now)" if used["cached"] and used["spent"] is not None else ""
    return f"{calls}, {used['input_tokens']:,} tokens in and {used['output_tokens']:,} out, {cost}{spent}"


def dollars(amount: float, sign: str = "") -> str:
    return ("-" if amount < 0 else sign) + (
        f"${abs(amount):,.2f}" if abs(amount) >= 1 or not amount else f"${abs(amount):.6f}"
    )


def reply_of(attempt: Any) -> str:
    return " ".join(filter(None, [attempt["output"], *attempt["tool_calls"]]))


def not_passed(report: Any) -> list[Any]:
    """Return the cases that did not pass: regressions first, then other failures, then errors."""
    cases = [case for case in report["cases"] if case["outcome"] != "passed"]
    return sorted(cases, key=lambda case: (case["change"] != "regressed", case["outcome"] != "failed"))


def label(case: Any) -> str:
    word: str = case["change"] if case["change"] in ("regressed", "improved") else case["outcome"]
    return f"{word}, flaky" if case["flaky"] else word


_Show = Callable[[float], str]
_MEASURES: dict[str, tuple[str, _Show, _Show]] = {
    "pass_rate": ("pass rate", "{:.1%}".format, lambda value: f"{value * 100:+.1f} pts"),
    "score": ("score", "{:.3f}".format, "{:+.3f}".format),
    "latency_ms": ("latency", "{:,.0f} ms".format, "{:+,.1f} ms".format),
    "cost": ("cost a call", dollars, lambda value: dollars(value, "+")),
}
_TESTS = {"mcnemar": "McNemar", "t": "t", "wilcoxon": "Wilcoxon"}


def comparison_rows(comparison: Any) -> Iterator[tuple[str, ...]]:
    for key, (name, level, change) in _MEASURES.items():
        if found := comparison[key]:
            yield (
                name,
                level(found["baseline"]),
                level(found["candidate"]),
                change(found["difference"]),
                " to ".join(map(change, found["interval"] or ())) or "-",
                ", ".join(f"{_TESTS[test]} {'<0.0001' if p < 1e-4 else f'{p:.2g}'}" for test, p in found["p"].items()),
                found["winner"] or "-",
            )


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + ("" if text.endswith(("?", ".")) else ".")
