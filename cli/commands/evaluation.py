"""Declares `eval` and `report`, which run a suite and show a gate's results."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from cli.core.command_decorator import ReleaseArgument, command
from cli.core.invocation import Invocation
from promptramp import PromptrampError

Outputs = Annotated[
    list[Path] | None,
    typer.Option("--output", "-o", metavar="FILE", help="Also write a .json, .xml (JUnit), .md or .csv. Repeatable."),
]


def _above_zero(amount: float | None) -> float | None:
    if amount is not None and not 0 < amount < math.inf:
        raise typer.BadParameter("it must be a number above 0")
    return amount


@command("eval", "eval router.yaml\neval router.yaml --against support/router@prod -o report.md", server=True)
def evaluate(
    cli: Invocation,
    target: Annotated[str, typer.Argument(metavar="FILE|REF", help="A file needs no service.")],
    against: Annotated[
        str | None, typer.Option(metavar="FILE|REF", help="A baseline to run on the same cases.")
    ] = None,
    suite: Annotated[Path | None, typer.Option(metavar="FILE", help="A suite to use instead of the version's.")] = None,
    policy: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Apply this policy's gate rules. The default is a REF's policy.")
    ] = None,
    repeats: Annotated[int | None, typer.Option(min=1, max=20, metavar="N", help="Run each case N times.")] = None,
    max_spend: Annotated[
        float | None, typer.Option(metavar="USD", callback=_above_zero, help="Stop once this much is spent.")
    ] = None,
    concurrency: Annotated[
        int | None, typer.Option(min=1, max=1000, metavar="N", help="Calls at a time. The default is 8.")
    ] = None,
    no_cache: Annotated[bool, typer.Option("--no-cache", help="Call the model again and cache replies.")] = False,
    outputs: Outputs = None,
) -> None:
    """Run a version's suite, as the gate would. Exits 0 only on a pass."""
    from cli.operations.evaluate import find, rules_for, run, suite_of
    from cli.render.eval_report.files import require_writable
    from evaluation.engine import Baseline, EvalPlan
    from formats.suites.reader import files_of

    found = find(cli, target)
    found = found._replace(suite=suite or found.suite)
    baseline = None if against is None else find(cli, against)
    flags = {name: value for name, value in {"repeats": repeats, "max_spend": max_spend}.items() if value is not None}
    plan = EvalPlan(
        content=found.content,
        suite=suite_of(cli, found),
        policy=rules_for(cli, found, policy).but(**flags),
        must_pass=found.must_pass,
        against=baseline and Baseline(baseline.label, baseline.content),
    )
    if outputs:
        inputs = [Path(name) for name in (target, against, policy) if name]
        require_writable(outputs, inputs + (files_of(found.suite) if isinstance(found.suite, Path) else []))
    report: dict[str, Any] = {"subject": found.label} | run(plan, concurrency, refresh=no_cache)
    _print_and_write(cli, report, outputs)
    if report["verdict"] != "pass":
        how = "failed" if report["verdict"] == "fail" else "errored"
        is_cached = not no_cache and any(case["outcome"] == "failed" and case["cached"] for case in report["cases"])
        advice = " --no-cache asks again." if is_cached else ""
        raise PromptrampError(f"The evaluation {how}: {report['summary']}.{advice}")


@command("report", "report support/router -o report.md")
def report(cli: Invocation, release: ReleaseArgument, outputs: Outputs = None) -> None:
    """Show the results of a release's gate, case by case."""
    from cli.core.http import segment
    from cli.render.eval_report.files import require_writable

    require_writable(outputs or ())
    found = cli.api.get(f"/v1/reports/{segment(release)}")
    subject = f"{found['prompt']}@{found['version']}"
    if found["gate"] is None:
        raise PromptrampError(
            f"The gate has no verdict on {subject}: {found['done']:,} of {found['total']:,} cases ran."
        )
    _print_and_write(cli, {"subject": subject} | found["gate"] | {"cases": found["cases"]}, outputs)


def _print_and_write(cli: Invocation, report: Any, outputs: list[Path] | None) -> None:
    from cli.render.eval_report import files, terminal

    cli.emit(report, lambda: terminal.summary(report))
    for path in outputs or ():
        files.write(report, path)
