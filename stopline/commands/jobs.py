"""Commands for jobs on a cluster."""

import contextlib
import os
import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from runner.errors import InputError
from stopline import api
from stopline.commands.results import print_run
from stopline.commands.running import conclude, set_option
from stopline.commands.terminal import FAILED, INTERRUPTED, REFUSED, Progress, printable

if TYPE_CHECKING:
    from cluster.jobs import Dashboard, Job

address_option = click.option(
    "--address", help="The cluster's dashboard. [default: where the job was submitted, or RAY_ADDRESS]"
)


def _memo(job: str) -> Path:
    """Where the address of a submitted job is noted, so that its id alone finds it."""
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(state, "stopline", "jobs", Path(job).name)


def _dashboard(address: str | None) -> "Dashboard":
    from cluster.jobs import Dashboard

    address = address or os.environ.get("RAY_API_SERVER_ADDRESS") or os.environ.get("RAY_ADDRESS")
    if not address:
        raise InputError("Give the cluster's dashboard, as in --address http://HEAD:8265")
    return Dashboard(address)


def _find(job: str, address: str | None) -> tuple["Dashboard", "Job"]:
    with contextlib.suppress(OSError):
        address = address or _memo(job).read_text()
    dashboard = _dashboard(address)
    found = dashboard.job(job) if job else None
    if found is None:
        raise InputError(f"The cluster at {dashboard.address} has no job {job!r}. `stopline submit` printed the id")
    return dashboard, found


def _follow(dashboard: "Dashboard", job: str, to_stderr: bool) -> None:
    try:
        for text in dashboard.follow(job):
            click.echo(printable(text, lines=True), nl=False, err=to_stderr)
    except KeyboardInterrupt:
        click.echo(f"The job goes on. To end it: stopline stop {job}", err=True)
        raise


@click.command()
@click.argument("spec")
@click.option("--address", help="The cluster's dashboard, as http://HEAD:8265. [default: RAY_ADDRESS]")
@click.option("--output", "-o", help="An s3:// address, or a path on the cluster. [default: kept on the head]")
@click.option("--wait", is_flag=True, help="Follow the job's log, and exit with its status.")
@click.option("--resume", is_flag=True, help="Finish the run at --output, which this spec began.")
@click.option("--allow-mismatch", is_flag=True, help="Go on although the cluster has other versions.")
@set_option
def submit(
    spec: str,
    address: str | None,
    output: str | None,
    wait: bool,
    resume: bool,
    allow_mismatch: bool,
    settings: tuple[str, ...],
) -> None:
    """Run a study on a cluster, with its driver there, and print the job's id.

    The spec, its data and your Python files go along. The token comes from RAY_AUTH_TOKEN or ~/.ray/auth_token.

    \b
    Example:
      stopline submit study.toml --address http://head:8265 --output s3://bucket/study
    """
    from runner.spec.study import Study
    from runner.submission import sending

    study = Study.load(spec, settings)
    sending.check_output(output, resume)
    dashboard = _dashboard(address)
    job = sending.submit(study, dashboard, output, resume, allow_mismatch)
    with contextlib.suppress(OSError):  # --address still finds it
        _memo(job).parent.mkdir(parents=True, exist_ok=True)
        _memo(job).write_text(dashboard.address)
    click.echo(job)
    if wait:
        _follow(dashboard, job, to_stderr=True)
    ended = dashboard.job(job) if wait else None
    if ended and ended.state != "succeeded":
        click.echo(
            printable(
                f"The job {job} {ended.state}. {ended.message if ended.exit_status is None else ''}",
                lines=True,
            ),
            err=True,
        )
        raise SystemExit(
            INTERRUPTED if ended.state == "stopped" else REFUSED if ended.exit_status == REFUSED else FAILED
        )
    click.echo(
        f"{'Done. To bring it home' if wait else 'Submitted. When `stopline status` says it has ended'}: "
        f"stopline fetch {job}",
        err=True,
    )


@click.command()
@click.argument("job")
@address_option
def status(job: str, address: str | None) -> None:
    """Print a job's state: pending, running, succeeded, failed or stopped.

    \b
    Example:
      stopline status study-1a2b3c4d
    """
    dashboard, found = _find(job, address)
    counts = [line for line in dashboard.logs(job).splitlines() if " trials" in line and line[:1].isdigit()]
    click.echo(printable(f"{job}: {found.state}" + "".join(f", {line}" for line in counts[-1:])))
    if found.state == "failed":
        click.echo(
            printable(found.message if found.exit_status is None else f"See why: stopline logs {job}", lines=True)
        )
        raise SystemExit(FAILED)


@click.command()
@click.argument("job")
@click.option("--follow", "-f", is_flag=True, help="Keep printing until the job ends.")
@address_option
def logs(job: str, follow: bool, address: str | None) -> None:
    """Print a job's log.

    \b
    Example:
      stopline logs study-1a2b3c4d --follow
    """
    dashboard, _ = _find(job, address)
    if follow:
        _follow(dashboard, job, to_stderr=False)
    else:
        click.echo(printable(dashboard.logs(job), lines=True), nl=False)


@click.command()
@click.argument("job")
@address_option
def stop(job: str, address: str | None) -> None:
    """Stop a job. Its finished trials are kept, and can be fetched and resumed.

    \b
    Example:
      stopline stop study-1a2b3c4d
    """
    dashboard, found = _find(job, address)
    dashboard.stop(job)
    deadline = time.monotonic() + 30
    while not found.has_ended and time.monotonic() < deadline:
        time.sleep(0.3)
        found = dashboard.job(job) or found
    click.echo(printable(f"{job}: {found.state}"))


@click.command()
@click.argument("job")
@click.option("--output", "-o", help="The folder to fill. [default: outputs/JOB]")
@address_option
def fetch(job: str, output: str | None, address: str | None) -> None:
    """Copy a job's results here, from the head or from S3. No shared disk is needed.

    \b
    Example:
      stopline fetch study-1a2b3c4d --output outputs/study
    """
    from runner.submission import fetching

    output = output or os.path.join("outputs", Path(job).name)
    fetching.fetch(*_find(job, address), output)
    print_run(api.load(output))


@click.command(hidden=True)
def job() -> None:
    """The driver of a submitted job, which runs on the cluster."""
    from runner.submission.conducting import conduct

    with Progress() as progress:
        finished = conduct(progress)
    conclude(finished)
