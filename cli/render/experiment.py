"""Formats an experiment's status for a terminal."""

from collections.abc import Iterator
from typing import Any

from cli.core.http import Api
from cli.core.output import table
from cli.render import quality
from cli.render.breakdowns import arm_calls
from cli.render.grading import grading
from cli.render.release import failing_cases, serving
from cli.render.rollout import (
    as_reviewer,
    attempts,
    changed_cases,
    earlier_rollback,
    labelled,
    older_clients,
    outputs_withheld,
    with_reason,
)
from domain.common.number_format import show_difference, show_value


def describe(api: Api, experiment: Any) -> str:
    return labelled(f"{_headline(experiment)} {serving(experiment['prod'])}", _facts(api, experiment))


def _headline(experiment: Any) -> str:
    subject, state = f"The experiment on {experiment['prompt']}", experiment["state"]
    if experiment["reason"]:
        return f"{subject} {'has' if state == 'finished' else 'was'} {with_reason(state, experiment['reason'])}."
    warning = ", UNGUARDED" if experiment.get("unguarded") else ""
    return f"{subject} is {'running' if state == 'running' else f'in {state}'}{warning}."


def _facts(api: Api, experiment: Any) -> Iterator[tuple[str, str]]:
    design, results = experiment["design"], experiment["results"]
    yield (
        "experiment",
        f"{experiment['id']}, on {design['metric']}, for {design['min_duration']} to {design['max_duration']}",
    )
    if results:
        yield "answer", results["summary"]
    yield from quality.blind(experiment)
    yield "arms", table(("version", "state", "weight", "keys", "calls", "note"), _arm_rows(experiment))
    for variant in experiment["variants"]:
        if variant["state"] == "blocked":
            yield from (("gate", f"{variant['version']} {case}") for case in failing_cases(api, variant))
        if variant["state"] == "review":
            yield from earlier_rollback(variant)
            yield from (("suite", f"{variant['version']}: {change}") for change in changed_cases(variant))
    if results:
        yield "metrics", table(("metric", "version", "keys", "mean", "lift", "relative lift"), _metric_rows(results))
        yield from (("test", test) for test in _tests(results))
    yield from quality.agreement(experiment)
    yield from arm_calls(experiment)
    yield from grading(experiment)
    yield from older_clients(experiment)
    yield from outputs_withheld(experiment)
    if experiment["waiting_for"]:
        yield "waiting for", experiment["waiting_for"]
    yield from attempts(experiment)
    if experiment["release"]:
        yield "release", f"{experiment['release']}, of {results['winner']}"
    if steps := "\n".join(f"promptramp {step}" for step in _next_steps(api, experiment)):
        yield "next", steps


def _arm_rows(experiment: Any) -> Iterator[tuple[str | None, ...]]:
    arms = {arm["version"]: arm for arm in (experiment["results"] or {}).get("arms", ())}
    control = {"version": experiment["control"], "state": "control", "weight": experiment["control_weight"]}
    for row in (control, *experiment["variants"]):
        arm = arms.get(row["version"])
        counts = (f"{arm['keys']:,}", f"{arm['calls']:,}") if arm else (None, None)
        yield row["version"], row["state"], f"{row['weight']:g}%", *counts, _note(row, arm)


def _note(variant: Any, arm: Any) -> str:
    if variant["state"] == "control" or variant["reason"]:
        return str(variant.get("reason", ""))
    if arm:
        return str(arm["guards"]["summary"])
    approved = "".join(f"; approved by {approval['actor']}" for approval in variant["approvals"])
    return (variant["gate"]["summary"] if variant["gate"] else "") + approved


def _metric_rows(results: Any) -> Iterator[tuple[str | None, ...]]:
    for name in results["arms"][0]["metrics"]:
        for place, arm in enumerate(results["arms"]):
            yield "" if place else name, arm["version"], *_figures(arm["metrics"][name])


def _figures(measure: Any) -> tuple[str | None, ...]:
    is_rate, lift = measure["is_rate"], measure["lift"] or {}

    def with_interval(value: float | None, interval: Any, show: Any, unit: str = "") -> str | None:
        return (
            None
            if value is None
            else show(value) + unit + (" ({} to {})".format(*map(show, interval)) if interval else "")
        )

    def amount(value: float) -> str:
        return show_difference(value, is_rate).removesuffix(" points")

    return (
        f"{measure['keys']:,}",
        with_interval(measure["mean"], measure["interval"], lambda value: show_value(value, is_rate)),
        with_interval(lift.get("absolute"), lift.get("interval"), amount, " points" if is_rate else ""),
        with_interval(lift.get("relative"), lift.get("relative_interval"), lambda value: f"{value:+.1%}"),
    )


def _tests(results: Any) -> Iterator[str]:
    for arm in results["arms"]:
        if arm["sequential_p"] is not None:
            final = ", and {p:.2g} by {name}".format(**arm["final_test"]) if arm["final_test"] else ""
            yield (
                f"{arm['version']} is {arm['standing']}: p is {arm['sequential_p']:.2g} under repeated looks{final}, "
                f"against a threshold of {results['threshold']:.2g}"
            )


def _next_steps(api: Api, experiment: Any) -> Iterator[str]:
    name, winner = experiment["prompt"], (experiment["results"] or {}).get("winner")
    for variant in experiment["variants"]:
        if variant["state"] == "review":
            yield f"diff {name}@{experiment['control']} {name}@{variant['version']}"
            yield f"report {variant['id']}"
            yield f"experiment approve {name} {variant['version']}{as_reviewer(api)}"
    if experiment["release"]:
        yield f"status {name}"
    elif winner not in (None, experiment["control"]) and experiment["prod"]["version"] == experiment["control"]:
        yield f"experiment stop {experiment['id']} --release"
