"""The `qmsla` command."""

from __future__ import annotations

import click

from qmsla_qir.cli.commands.decode import decode
from qmsla_qir.cli.commands.emit import emit
from qmsla_qir.cli.commands.inspect import inspect
from qmsla_qir.cli.commands.jobs import cancel, jobs, result, submit
from qmsla_qir.cli.commands.run import run
from qmsla_qir.cli.commands.spectral import spectral
from qmsla_qir.cli.commands.targets import targets
from qmsla_qir.cli.commands.verify import verify
from qmsla_qir.version import __version__


@click.group(
    commands=[emit, run, decode, inspect, verify, spectral, targets, submit, result, jobs, cancel],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__)
def main() -> None:
    """Traces of matrix products, and spectral sums, on a quantum computer.

    \b
    Example:
      qmsla run A.csv B.csv --error 0.1
    """
