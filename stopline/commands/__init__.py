"""The `stopline` command. A command imports what it needs when it runs, so that `--help` is instant."""

import os
import sys
from typing import Any

import click

from cluster import signals
from cluster.engine import ClusterError
from runner.errors import InputError
from runner.version import __version__
from stopline.commands import jobs, pricing, results, running, studies
from stopline.commands.terminal import FAILED, INTERRUPTED, REFUSED, announcing, printable


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        """Errors become a message and an exit status, never a traceback."""
        try:
            with signals.interruptible(), announcing():
                return super().invoke(context)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            context.exit(INTERRUPTED)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (InputError, ClusterError, OSError) as error:
            click.echo(f"Error: {printable(str(error), lines=True)}", err=True)
            context.exit(REFUSED if isinstance(error, InputError) else FAILED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="stopline")
def main() -> None:
    """Price Bermudan and American options, and compare simulation-optimisation methods.

    \b
    Example:
      stopline price --put --spot 100 --strike 100 --rate 0.05 --volatility 0.2 \\
          --maturity 3 --exercise-dates 6
      stopline run demo

    Exit status: 0 done, 1 a trial or the cluster failed, 2 bad input, 130 interrupted.
    """


for command in (
    pricing.price,
    running.run,
    running.resume,
    results.show,
    results.compare,
    results.report,
    studies.examples,
    studies.init,
    studies.reproduce,
    studies.schema,
    jobs.submit,
    jobs.status,
    jobs.logs,
    jobs.stop,
    jobs.fetch,
    jobs.job,
):
    main.add_command(command)
