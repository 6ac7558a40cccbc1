"""Declares `policy plan`, which estimates how long a policy's steps take and what its guards would catch."""

from collections.abc import Iterator
from os.path import isfile
from pathlib import Path
from typing import Annotated, Any

import typer

from cli.core.command_decorator import command
from cli.core.invocation import Invocation
from cli.core.output import table

Pairs = list[str] | None


@command(
    "policy plan",
    "policy plan support/router\npolicy plan policy.yaml --calls-a-day 20000 --rate thumbs_up=74% --share thumbs_up=5%",
)
def plan_policy(
    cli: Invocation,
    target: Annotated[
        str | None, typer.Argument(metavar="[NAME|FILE]", help="A prompt, with its recorded calls, or a policy's file.")
    ] = None,
    file: Annotated[Path | None, typer.Option(help="A policy to try in place of the prompt's own.")] = None,
    calls_a_day: Annotated[float | None, typer.Option(min=0, max=1e12, metavar="N", help="Calls with a key.")] = None,
    keys: Annotated[int | None, typer.Option(min=1, max=10**12, metavar="N", help="Distinct keys in all.")] = None,
    rate: Annotated[Pairs, typer.Option(metavar="METRIC=VALUE", help="A metric's mean today.")] = None,
    share: Annotated[Pairs, typer.Option(metavar="METRIC=SHARE", help="The share of calls that report it.")] = None,
) -> None:
    """Say how long each step would take, and what it would catch. A file needs no service."""
    from pydantic import ValidationError

    from domain.analysis.policy_plan import plan
    from domain.rollout.policy import Policy
    from domain.traffic.profile import TrafficProfile
    from formats.parsing.diagnostics import describe
    from formats.policy import load_policy

    # Unlike `Path.is_file`, `isfile` does not raise for a name that is too long.
    if target and not file and (isfile(target) or target.endswith((".yaml", ".yml", ".json"))):  # noqa: PTH113
        file, target = Path(target), None
    policy = load_policy(file) if file else None
    try:
        usage = TrafficProfile(calls_a_day=calls_a_day, keys=keys, rates=dict(_pairs(rate)), shares=dict(_pairs(share)))
    except ValidationError as error:
        raise typer.BadParameter(describe(error.errors()[0])) from None
    if target is None:
        grader = None
        if policy and policy.graded_metrics:
            from evaluation.graders import likely_live_grader

            grader = likely_live_grader(policy, None)
        found = plan(policy or Policy(), usage, grader).model_dump(mode="json")
    else:
        body = {"prompt": target, "policy": policy and policy.model_dump(mode="json"), "usage": usage.model_dump()}
        found = cli.api.post("/v1/plans", body)
    cli.emit(found, lambda: _describe_plan(found))


def _pairs(written: Pairs) -> Iterator[tuple[str, float]]:
    for pair in written or ():
        name, _, value = (part.strip() for part in pair.partition("="))
        try:
            yield name, float(value.removesuffix("%")) / (100 if value.endswith("%") else 1)
        except ValueError:
            raise typer.BadParameter(f'write "{pair}" as METRIC=VALUE, such as error=1% or latency_ms=800') from None


def _describe_plan(plan: Any) -> str:
    from domain.common.number_format import roughly

    def length(seconds: float | None) -> str:
        return "for ever" if seconds is None else roughly(seconds)

    usage = plan["usage"]
    keys = "each with a new key" if usage["keys"] is None else f"from {usage['keys']:,.0f} keys"
    rows = ((f"{step['weight']:g}%", length(step["seconds"]), step["held_by"]) for step in plan["steps"])
    parts = [
        f"At {usage['calls_a_day']:,.0f} calls a day, {keys}, the soak and the canary take {length(plan['seconds'])}.",
        table(("step", "takes", "held by"), rows, empty="There is no canary."),
        "\n  ".join(["Caught four times in five:", *(g["summary"] for g in plan["guards"])]) if plan["guards"] else "",
        _describe_grading(plan["grading"]) if plan.get("grading") else "",
        "\n".join(f"Warning: {warning}" for warning in plan["warnings"]),
    ]
    return "\n\n".join(filter(None, parts))


def _describe_grading(grading: Any) -> str:
    grades = f"A canary gets about {grading['grades']:,} grades"
    if grading["grader"] is None:
        return f"{grades}, which cost nothing."
    cost = "at an unknown price" if grading["spend"] is None else f"for about ${grading['spend']:,.2f}"
    return f"{grades}, with {grading['grader_calls']:,} calls to {grading['grader']}, {cost}."
