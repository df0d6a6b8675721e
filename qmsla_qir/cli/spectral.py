"""qmsla spectral."""

from __future__ import annotations

from collections.abc import Sequence

import click

from qmsla_qir.algebra.expression import Expression
from qmsla_qir.api.running import execute_plan
from qmsla_qir.cli.command import Command, note
from qmsla_qir.cli.emit import write
from qmsla_qir.cli.options import (
    backend_options,
    budget_options,
    compare_option,
    encoding_options,
    input_arguments,
    json_option,
    output_options,
    plot_option,
)
from qmsla_qir.cli.reading import Reading, reading_options
from qmsla_qir.cli.report import announce_job, show_result, summary
from qmsla_qir.cli.work import read_problem
from qmsla_qir.draw.figures import save_figure, spectral_figure
from qmsla_qir.errors import QmslaError
from qmsla_qir.estimate.plan import Budget
from qmsla_qir.estimate.references import spectral_references
from qmsla_qir.estimate.spectral.functions import FUNCTIONS, function_of
from qmsla_qir.estimate.spectral.plan import Fit, plan_spectral
from qmsla_qir.estimate.spectral.routes import ROUTES
from qmsla_qir.program.options import Options


@click.command(cls=Command)
@click.argument("function", type=click.Choice([*FUNCTIONS, "polynomial"]), metavar="FUNCTION")
@input_arguments
@click.option("--beta", type=float, help="For exp: the partition function Tr exp(−beta·A).")
@click.option("--p", type=float, help="For schatten: which norm.")
@click.option("--coefficients", metavar="C0,C1,…", help="For polynomial: from the constant up.")
@click.option("--degree", type=click.IntRange(min=0), metavar="D", help="Default: the cheapest.")
@click.option("--route", type=click.Choice(ROUTES), default="auto", help="Default: the cheapest.")
@click.option(
    "--interval",
    type=(float, float),
    metavar="LOW HIGH",
    help="Where the eigenvalues lie. Default: found from the matrix.",
)
@budget_options
@backend_options
@compare_option
@plot_option
@output_options
@encoding_options
@json_option
@reading_options
def spectral(
    function: str,
    inputs: Sequence[str],
    expression: str | None,
    beta: float | None,
    p: float | None,
    coefficients: str | None,
    degree: int | None,
    route: str,
    interval: tuple[float, float] | None,
    budget: Budget,
    backend: str | None,
    noise: float | None,
    seed: int | None,
    compare: bool,
    plot: str | None,
    output: str | None,
    format: str | None,
    target: str | None,
    options: Options,
    as_json: bool,
    reading: Reading,
) -> None:
    """Estimate a spectral sum Tr f(A).

    FUNCTION is logdet, inverse, exp, entropy, schatten or polynomial. The matrix is one file, or
    an expression. With -o FILE.zip, the programs are written and not run.

    \b
    Examples:
      qmsla spectral logdet K.csv --error 0.1
      qmsla spectral exp H.pauli --beta 0.5 --degree 6 -o partition.zip
    """
    chosen = function_of(_coefficients(function, coefficients) or function, beta, p)
    if expression is None and len(inputs) > 1:
        raise QmslaError("A spectral sum takes one matrix. Combine several with -e, as in 'A*B'.")
    if output is None and (format or target):
        raise QmslaError("--format and --target are for a file. Add -o FILE.zip, or use --backend.")
    problem = read_problem(inputs, expression, reading, traced=False)
    state = problem.states()
    if not isinstance(state, Expression):
        raise QmslaError("The expression is a number, but must be a matrix. Leave out tr(...).")
    planned = plan_spectral(state, chosen, budget, options, Fit(degree, route, interval))
    if planned.interval:
        note("The eigenvalues are taken to lie in [{:.6g}, {:.6g}].".format(*planned.interval))
    title = planned.batch.plan.expression
    if output is not None:
        write(planned.batch, output, format, target, as_json)
    else:
        references = spectral_references(problem.reference(), chosen, seed) if compare else []
        note(summary(planned.batch))
        result = execute_plan(planned.batch, budget.error, backend, noise, seed, announce_job)
        show_result(result, as_json, references=references)
        title = str(result)
    if plot is not None:
        save_figure(spectral_figure(planned, title), plot)


def _coefficients(function: str, text: str | None) -> list[complex]:
    if (function == "polynomial") != (text is not None):
        raise QmslaError("--coefficients goes with the function polynomial, which needs it.")
    try:
        return [] if text is None else [complex(n.replace("i", "j")) for n in text.split(",")]
    except ValueError:
        raise QmslaError(f"--coefficients cannot be {text!r}. Write them as in 1,0,-0.5.") from None
