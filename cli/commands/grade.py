"""Declares `grade`, which tries a metric's check on recent samples."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cli.core.command_decorator import NameArgument, command
from cli.core.invocation import Invocation
from cli.core.output import one_line, table
from promptramp import PromptrampError


@command(
    "grade",
    "grade support/router --metric helpful\ngrade support/router --rubric 'The reply names one team.' --limit 50",
)
def grade(
    cli: Invocation,
    name: NameArgument,
    metric: Annotated[str | None, typer.Option(metavar="NAME", help="A metric of the policy that has a check.")] = None,
    rubric: Annotated[str | None, typer.Option(metavar="TEXT", help="A rubric to try in its place.")] = None,
    policy: Annotated[Path | None, typer.Option(metavar="FILE", help="A policy that is not set yet.")] = None,
    version: Annotated[str | None, typer.Option(help="Only replies of this version.")] = None,
    env: Annotated[str, typer.Option(help="The environment in which the replies were captured.")] = "prod",
    limit: Annotated[int, typer.Option(min=1, max=1000, help="How many of the newest samples to take.")] = 20,
) -> None:
    """Show a check's grades and reasons on recent samples. It stores no score, and uses your own provider keys."""
    from cli.operations.try_check import check_to_try, policy_to_try, try_check

    rules = policy_to_try(cli, name, policy)
    report = try_check(cli, name, rules, check_to_try(rules, metric, rubric), version=version, env=env, limit=limit)
    cli.emit({"prompt": name, "metric": metric} | report, lambda: _describe(report))
    if report["undecided"] == len(report["samples"]):
        raise PromptrampError(f"No sample could be graded: {one_line(report['samples'][0]['reason'], 300)}")


def _describe(report: Any) -> str:
    words = {True: "pass", False: "fail", None: "undecided"}
    rows = (
        (each["call"], each["version"], words[each["passed"]], one_line(each["output"], 50), each["reason"] or None)
        for each in report["samples"]
    )
    summary = f"{report['passed']:,} passed, {report['failed']:,} failed and {report['undecided']:,} undecided."
    if report["grader"]:
        cost = "whose price is unknown" if report["spent"] is None else f"for ${report['spent']:.4f}"
        summary += f" The grader was {report['grader']}, {cost}."
    return f"{table(('call', 'version', 'grade', 'reply', 'reason'), rows)}\n\n{summary} No score was stored."
