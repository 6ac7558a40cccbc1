"""Draws docs/canary.svg: the evidence in simulated rollouts. Run `python -m benchmarks.plot_evidence`."""

from collections.abc import Iterator
from math import log10
from pathlib import Path

from benchmarks.rollouts import CALLS, CALLS_A_STEP, CALLS_PER_ANALYSIS, STEPS, Rollout, Scenario
from benchmarks.scenarios import AS_GOOD, WORSE

RUNS = 20
LEFT, RIGHT, TOP, BOTTOM = 70, 780, 74, 370
LOWEST, HIGHEST = 0.01, 100
SERIES = (
    (AS_GOOD[0], "as good as stable", "#0072b2"),
    (WORSE[1].scenario, "thumbs-up 74% → 69%", "#e69f00"),
    (WORSE[0].scenario, "thumbs-up 74% → 61%", "#b2182b"),
)


def _x(calls: float) -> float:
    return round(LEFT + (RIGHT - LEFT) * calls / CALLS, 1)


def _y(evidence: float) -> float:
    height = log10(min(max(evidence, LOWEST), HIGHEST) / LOWEST) / log10(HIGHEST / LOWEST)
    return round(BOTTOM - (BOTTOM - TOP) * height, 1)


def _text(x: float, y: float, words: str, anchor: str = "middle", colour: str = "#333") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}" fill="{colour}">{words}</text>'


def _frame(threshold: float) -> Iterator[str]:
    for evidence in (0.01, 0.1, 1, 10, 100):
        yield f'<path d="M{LEFT} {_y(evidence)}H{RIGHT}" stroke="#e4e4e4"/>'
        yield _text(LEFT - 8, _y(evidence) + 4, f"{evidence:g}", "end")
    for calls in range(0, CALLS + 1, CALLS_A_STEP):
        yield f'<path d="M{_x(calls)} {TOP}V{BOTTOM}" stroke="#bbb"/>'
        yield _text(_x(calls), BOTTOM + 18, f"{calls:,}")
    for step, weight in enumerate(STEPS):
        yield _text(_x((step + 0.5) * CALLS_A_STEP), TOP - 8, f"candidate at {weight}%")
    yield f'<path d="M{LEFT} {_y(threshold)}H{RIGHT}" stroke="#333" stroke-dasharray="6 4"/>'
    yield _text(_x(0.78 * CALLS), _y(threshold) - 6, f"roll back at {threshold:g}")
    yield _text((LEFT + RIGHT) / 2, BOTTOM + 38, "calls, in both arms")
    yield f'<g transform="rotate(-90)">{_text(-(TOP + BOTTOM) / 2, 22, "evidence of harm")}</g>'


def _rollout(scenario: Scenario, seed: int, threshold: float, colour: str) -> Iterator[str]:
    rollout, points = Rollout(scenario, seed), [f"{_x(0)},{_y(1)}"]
    for made in range(CALLS_PER_ANALYSIS, CALLS + 1, CALLS_PER_ANALYSIS):
        evidence = rollout.strength(made) * threshold
        points.append(f"{_x(made)},{_y(evidence)}")
        if evidence >= threshold:
            yield f'<circle cx="{_x(made)}" cy="{_y(evidence)}" r="3" fill="{colour}"/>'
            break
    yield f'<polyline points="{" ".join(points)}" fill="none" stroke="{colour}" stroke-opacity=".4"/>'


def draw() -> str:
    threshold = 1 / AS_GOOD[0].policy.canary.alpha
    parts = ['<rect width="820" height="420" fill="#fff"/>', *_frame(threshold)]
    for index, (scenario, label, colour) in enumerate(SERIES):
        left = LEFT + 240 * index
        parts += [f'<path d="M{left} 26h22" stroke="{colour}" stroke-width="3"/>', _text(left + 28, 30, label, "start")]
        parts += (part for seed in range(RUNS) for part in _rollout(scenario, seed, threshold, colour))
    head = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 820 420" font-family="sans-serif" font-size="13">'
    return "\n".join([head, "<title>The analysis's evidence in simulated rollouts</title>", *parts, "</svg>\n"])


if __name__ == "__main__":
    (Path(__file__).parent.parent / "docs" / "canary.svg").write_text(draw(), "utf-8")
