"""qmsla emit."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import replace

import click

from qmsla_qir.api.program import fitted, fitted_batch
from qmsla_qir.api.running import as_batch
from qmsla_qir.cli.command import Command, note, say_json
from qmsla_qir.cli.options import (
    Sweep,
    budget_options,
    compile_options,
    input_arguments,
    json_option,
    output_options,
    sweep_option,
)
from qmsla_qir.cli.reading import Reading, reading_options
from qmsla_qir.cli.report import summary
from qmsla_qir.cli.work import check_not_an_input, get_work
from qmsla_qir.errors import QmslaError
from qmsla_qir.estimate.plan import Budget, planned_error
from qmsla_qir.formats.write import default_format, format_for, render, save_bundle, save_program
from qmsla_qir.program.bundle import Batch
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.rings.options import Options
from qmsla_qir.version import __version__


@click.command(cls=Command)
@input_arguments
@sweep_option
@output_options
@compile_options
@budget_options
@json_option
@reading_options
@click.version_option(__version__)
def emit(
    inputs: Sequence[str],
    expression: str | None,
    sweep: Sweep,
    output: str | None,
    format: str | None,
    target: str | None,
    options: Options,
    budget: Budget,
    as_json: bool,
    reading: Reading,
) -> None:
    """Compile matrices to an OpenQASM 3 or QIR file.

    Without -o, OpenQASM 3 goes to standard output. --method mlae or qpe, --calibrate and
    --mitigate need several programs, and write them as a .zip bundle.

    \b
    Examples:
      qmsla emit A.csv B.mtx C.npy D.qasm -o trace.ll
      qmsla emit -e 'tr(A^3)' A=graph.edges -o triangles.qasm
    """
    check_not_an_input(output, inputs)
    zipped = output is not None and output.lower().endswith(".zip")
    if output is not None and not zipped:
        format_for(output, format)
    if as_json and output is None:
        raise QmslaError("--json and the program cannot share standard output. Add -o FILE.")
    found = get_work(inputs, expression, reading, options, sweep=sweep)
    work = found.program
    if isinstance(work, Batch) and work.is_open and not zipped:
        raise QmslaError(
            f"{work.plan.expression} takes {len(work.programs)} programs. Write them as a bundle "
            "with -o FILE.zip"
            + ("." if work.plan.quantities else ", or use --test hadamard for one.")
        )
    if (
        zipped
        or replace(budget, shots=None, error=None, relative_error=None, confidence=0.95) != Budget()
    ):
        work = as_batch(work, budget)
    write(work, output, format, target, as_json)
    found.advise()
    if isinstance(work, Compiled) and (budget.shots or budget.error or budget.relative_error):
        plan = as_batch(work, budget).plan
        note(f"Run it for {plan.shots:,} shots, which give about ±{planned_error(plan):.2g}.")


def write(
    work: Compiled | Batch,
    output: str | None,
    format: str | None,
    target: str | None,
    as_json: bool,
) -> None:
    """Write the file, and say what it costs."""
    work = fitted_batch(work, target) if isinstance(work, Batch) else fitted(work, target)
    if isinstance(work, Batch):
        save_bundle(work, output or "standard output", format)
    elif output is not None:
        save_program(work, output, format)
    else:
        stream, format = sys.stdout.buffer, format or default_format(work)
        if format == "qir-bc" and stream.isatty():
            raise QmslaError("Bitcode would garble the terminal. Add -o FILE.bc.")
        stream.writelines(render(work, format))
        stream.flush()
    if as_json:
        manifest = work.plan if isinstance(work, Batch) else work.manifest
        say_json({"file": output, **manifest.to_json()})
    note(summary(work))
