"""Commands for jobs on a cluster."""

import contextlib
import os
import shlex
import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cluster.engine import ClusterError
from runner.errors import InputError
from stopline import api
from stopline.commands.results import print_run
from stopline.commands.running import conclude, set_option
from stopline.commands.terminal import FAILED, INTERRUPTED, REFUSED, Progress, printable

if TYPE_CHECKING:
    from cluster.jobs import Dashboard, Job

_BRIEF_SECONDS = 8  # that a command which should answer at once waits for a failing link
_STATUS_LINES = 200  # at the end of the log, in which `status` seeks the count of trials

address_option = click.option(
    "--address", help="The cluster's dashboard. [default: where the job was submitted, or RAY_ADDRESS]"
)


def _memo(job: str) -> Path:
    """Where the address of a submitted job is noted, so that its id alone finds it."""
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(state, "stopline", "jobs", Path(job).name)


def _dashboard(address: str | None, patient: bool) -> "Dashboard":
    from cluster.jobs import Dashboard

    address = address or os.environ.get("RAY_API_SERVER_ADDRESS") or os.environ.get("RAY_ADDRESS")
    if not address:
        raise InputError("Give the cluster's dashboard, as in --address http://HEAD:8265")
    return Dashboard(address) if patient else Dashboard(address, _BRIEF_SECONDS)


def _find(job: str, address: str | None, patient: bool = False) -> tuple["Dashboard", "Job"]:
    with contextlib.suppress(OSError):
        address = address or _memo(job).read_text()
    dashboard = _dashboard(address, patient)
    found = dashboard.job(job) if job else None
    if found is None:
        raise InputError(f"The cluster at {dashboard.address} has no job {job!r}. `stopline submit` printed the id")
    return dashboard, found


def _follow(dashboard: "Dashboard", job: str, to_stderr: bool) -> None:
    from cluster import job_logs

    try:
        for text in job_logs.follow(dashboard, job):
            click.echo(printable(text, lines=True), nl=False, err=to_stderr)
    except KeyboardInterrupt:
        click.echo(f"The job goes on. To end it: stopline stop {job}", err=True)
        raise


def _tell(message: str) -> None:
    click.echo(printable(message, lines=True), err=True)


def _wait(dashboard: "Dashboard", job: str, home: str | None) -> None:
    """Follow a job, bring what it finished into `home` however it ended, and exit as it did."""
    from runner.submission import fetching

    fetch_it = shlex.join(["stopline", "fetch", job, *(["--output", home] if home else [])])
    try:
        _follow(dashboard, job, to_stderr=True)
        ended = dashboard.job(job)
        if ended is None:
            raise ClusterError(f"The cluster at {dashboard.address} no longer has the job {job}")
        if ended.state != "succeeded":
            _tell(f"The job {job} {ended.state}. {ended.message if ended.exit_status is None else ''}")
        if home:
            fetching.fetch(dashboard, ended, home, update=True)
            _tell(f"The results are in {home}")
        elif ended.state == "succeeded":
            _tell(f"Done. To bring it home: {fetch_it}")
    except fetching.NoResults:
        if ended and ended.state == "succeeded":
            raise
    except BaseException:
        _tell(f"To bring its results home later: {fetch_it}")
        raise
    if ended and ended.state != "succeeded":
        raise SystemExit(
            INTERRUPTED if ended.state == "stopped" else REFUSED if ended.exit_status == REFUSED else FAILED
        )


@click.command()
@click.argument("spec")
@click.option("--address", help="The cluster's dashboard, as http://HEAD:8265. [default: RAY_ADDRESS]")
@click.option(
    "--output",
    "-o",
    help="An s3:// address or an absolute path on the cluster; with --wait, any folder here. "
    "[default: kept on the head]",
)
@click.option("--wait", is_flag=True, help="Follow the job's log, fill the --output folder, and exit as the job did.")
@click.option("--continue", "carry_on", is_flag=True, help="Start, finish or extend the run at --output.")
@click.option("--resume", is_flag=True, help="Finish the run at --output, which this spec began.")
@click.option("--allow-changes", is_flag=True, help="Go on with a run although Stopline or your files have changed.")
@click.option(
    "--pip",
    "packages",
    multiple=True,
    metavar="PACKAGE",
    help="Install a package, a wheel or a requirements file for the job; may be repeated.",
)
@click.option("--allow-mismatch", is_flag=True, help="Try although the cluster's Ray or Python is too old.")
@set_option
def submit(
    spec: str,
    address: str | None,
    output: str | None,
    wait: bool,
    carry_on: bool,
    resume: bool,
    allow_changes: bool,
    packages: tuple[str, ...],
    allow_mismatch: bool,
    settings: tuple[str, ...],
) -> None:
    """Run a study on a cluster, with its driver there, and print the job's id.

    The spec, its data and your Python files go along. The token comes from RAY_AUTH_TOKEN or ~/.ray/auth_token.

    \b
    Example:
      stopline submit study.toml --address http://head:8265 --wait --output outputs/study
    """
    from runner.submission import requirements, sending
    from runner.submission.destination import Destination
    from runner.submission.inputs import Inputs

    inputs = Inputs.load(spec, settings)
    destination = Destination(output, wait, resume, carry_on, allow_changes)
    destination.check(inputs.study)
    extras = requirements.extras(packages)
    dashboard = _dashboard(address, patient=True)
    job = sending.submit(inputs, dashboard, destination, extras, allow_mismatch)
    with contextlib.suppress(OSError):  # --address still finds it
        _memo(job).parent.mkdir(parents=True, exist_ok=True)
        _memo(job).write_text(dashboard.address)
    click.echo(job)
    if wait:
        _wait(dashboard, job, destination.here)
    else:
        _tell(f"Submitted. When `stopline status` says it has ended: stopline fetch {job}")


@click.command()
@click.argument("job")
@address_option
def status(job: str, address: str | None) -> None:
    """Print a job's state: pending, running, succeeded, failed or stopped.

    \b
    Example:
      stopline status study-1a2b3c4d
    """
    from cluster import job_logs

    dashboard, found = _find(job, address)
    lines = job_logs.read(dashboard, found, _STATUS_LINES).splitlines()
    counts = [line for line in lines if " trials" in line and line[:1].isdigit()]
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
    from cluster import job_logs

    dashboard, found = _find(job, address, patient=follow)
    if follow:
        _follow(dashboard, job, to_stderr=False)
    else:
        click.echo(printable(job_logs.read(dashboard, found), lines=True), nl=False)


@click.command()
@click.argument("job")
@address_option
def stop(job: str, address: str | None) -> None:
    """Stop a job. Its finished trials are kept, and can be fetched and resumed.

    \b
    Example:
      stopline stop study-1a2b3c4d
    """
    from cluster.jobs import STOP_SECONDS

    dashboard, found = _find(job, address)
    dashboard.stop(job)
    deadline = time.monotonic() + STOP_SECONDS + _BRIEF_SECONDS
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
    dashboard, found = _find(job, address, patient=True)
    fetching.fetch(dashboard, found, output, update=bool(found.metadata.get("continues")))
    print_run(api.load(output))


@click.command(hidden=True)
def job() -> None:
    """The driver of a submitted job, which runs on the cluster."""
    from runner.submission.conducting import conduct

    with Progress() as progress:
        finished = conduct(progress)
    conclude(finished)
