"""Declares the `experiment` commands."""

import time
from typing import Annotated, Any

import typer

from cli.commands.releases import ref_of
from cli.core.command_decorator import OnBehalfOf, Reason, command
from cli.core.invocation import Invocation
from cli.core.output import moment, table
from promptramp import PromptrampError

ExperimentArgument = Annotated[
    str, typer.Argument(metavar="EXPERIMENT", help="An experiment's id, or a prompt's name for its newest experiment.")
]
VariantArgument = Annotated[
    str | None, typer.Argument(metavar="[VERSION]", help="The variant. It may be left out when there is only one.")
]
Wait = Annotated[
    bool,
    typer.Option("--wait", help="Wait until the experiment is live or needs a person. Exit 1 if no variant is left."),
]


@command(
    "experiment start",
    "experiment start support/router@1.2.0 --metric thumbs_up\n"
    "experiment start short.yaml formal.yaml --metric thumbs_up --weight 20 --guard latency_ms,tolerance=20%",
)
def start(
    cli: Invocation,
    variants: Annotated[list[str], typer.Argument(metavar="FILE|REF...", help="A file is published first.")],
    metric: Annotated[
        str, typer.Option("--metric", metavar="METRIC", help="The deciding metric: built in, or a score in the policy.")
    ],
    weights: Annotated[
        list[float] | None,
        typer.Option("--weight", metavar="PERCENT", help="Once for all variants, or once for each. Even by default."),
    ] = None,
    guards: Annotated[
        list[str] | None,
        typer.Option("--guard", metavar="METRIC[,limit=N|,tolerance=N]", help="A guard to add to the policy's."),
    ] = None,
    min_duration: Annotated[str, typer.Option(metavar="TIME", help="No winner is named sooner.")] = "1d",
    max_duration: Annotated[str, typer.Option(metavar="TIME", help="The planned end.")] = "14d",
    wait: Wait = False,
    reason: Reason = "",
    on_behalf_of: OnBehalfOf = None,
) -> None:
    """Compare versions with the one in prod, once each has passed the gate and review."""
    design = {"metric": metric, "guards": [_guard(written) for written in guards or ()], "weights": weights or []}
    durations = {"min_duration": min_duration, "max_duration": max_duration}
    refs = [ref_of(cli, variant, on_behalf_of) for variant in variants]
    body = design | durations | {"variants": refs, "reason": reason, "on_behalf_of": on_behalf_of}
    _report(cli, cli.api.post("/v1/experiments", body), wait)


@command("experiment status", "experiment status support/router")
def status(cli: Invocation, experiment: ExperimentArgument) -> None:
    """Show an experiment's variants, its figures and its answer so far."""
    _report(cli, cli.api.get(_path(experiment)))


@command("experiment list", "experiment list support/router")
def list_experiments(
    cli: Invocation,
    name: Annotated[str | None, typer.Argument(help="A prompt's name.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=10_000, help="How many to list.")] = 100,
) -> None:
    """List experiments, newest first."""
    found = cli.api.get("/v1/experiments", prompt=name, limit=limit)
    headings = ("id", "prompt", "control", "variants", "metric", "state", "started", "answer")
    cli.emit(found, table(headings, map(_row, found)))


@command("experiment approve", 'experiment approve support/router 1.2.0 --reason "reads well"')
def approve(
    cli: Invocation,
    experiment: ExperimentArgument,
    version: VariantArgument = None,
    reason: Reason = "",
    wait: Wait = False,
) -> None:
    """Approve one variant. The variants go live together, once none waits for review."""
    _report(cli, cli.api.post(f"{_path(experiment)}/approve", {"version": version, "reason": reason}), wait)


@command("experiment reject", 'experiment reject support/router 1.2.0 --reason "it drops the refund rule"')
def reject(
    cli: Invocation, experiment: ExperimentArgument, version: VariantArgument = None, reason: Reason = ""
) -> None:
    """Drop one variant in review. The other variants continue."""
    _report(cli, cli.api.post(f"{_path(experiment)}/reject", {"version": version, "reason": reason}))


@command("experiment waive", 'experiment waive support/router legal 1.2.0 --reason "on leave until May"')
def waive(
    cli: Invocation,
    experiment: ExperimentArgument,
    approver: Annotated[str, typer.Argument(help="An actor who is named under `approvers`.")],
    version: VariantArgument = None,
    reason: Reason = "",
) -> None:
    """Waive a named approver's approval of a variant. This is an admin's override."""
    body = {"approver": approver, "version": version, "reason": reason}
    _report(cli, cli.api.post(f"{_path(experiment)}/waive", body))


@command("experiment stop", "experiment stop support/router\nexperiment stop support/router --release")
def stop(
    cli: Invocation,
    experiment: ExperimentArgument,
    release: Annotated[
        bool, typer.Option("--release", help="Also start a release of the winner. With no winner, nothing changes.")
    ] = False,
    reason: Reason = "",
    on_behalf_of: OnBehalfOf = None,
) -> None:
    """End an experiment, and serve the control to every key."""
    body = {"release": release, "reason": reason, "on_behalf_of": on_behalf_of}
    _report(cli, cli.api.post(f"{_path(experiment)}/stop", body))


def _path(experiment: str) -> str:
    from cli.core.http import segment

    return f"/v1/experiments/{segment(experiment)}"


def _guard(written: str) -> dict[str, Any]:
    metric, comma, setting = (part.strip() for part in written.partition(","))
    name, _, value = (part.strip() for part in setting.partition("="))
    if comma and (name not in ("limit", "tolerance") or not value):
        raise typer.BadParameter(
            f'"{written}" is not a guard. Write it as thumbs_up, error,limit=0.2 or latency_ms,tolerance=20%.',
            param_hint="--guard",
        )
    try:
        return {"metric": metric} | ({name: float(value)} if comma else {})
    except ValueError:
        return {"metric": metric, name: value}


def _row(found: Any) -> tuple[str | None, ...]:
    variants = ", ".join(variant["version"] for variant in found["variants"])
    answer = f"{found['winner']} won" if found["winner"] else found["answer"] and found["answer"].replace("_", " ")
    subject = found["id"], found["prompt"], found["control"], variants, found["design"]["metric"]
    return *subject, found["state"], moment(found["started_at"]), answer


def _report(cli: Invocation, experiment: Any, wait: bool = False) -> None:
    from cli.operations.wait_for_release import INTERVAL
    from cli.render.experiment import describe

    while wait and experiment["state"] in ("eval", "review") and not experiment["needs_a_person"]:
        time.sleep(INTERVAL)
        experiment = cli.api.get(_path(experiment["id"]))
    cli.emit(experiment, lambda: describe(cli.api, experiment))
    if wait and experiment["state"] == "stopped":
        raise PromptrampError(f"The experiment was stopped: {experiment['reason']}.")
