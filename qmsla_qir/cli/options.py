"""Options that several commands take. Each group arrives as one argument."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import fields
from pathlib import Path
from typing import Any

import click
import numpy as np

from qmsla_qir.draw.figures import PICTURES
from qmsla_qir.encode.states.choose import CHOICES
from qmsla_qir.errors import QmslaError
from qmsla_qir.estimate.plan import METHODS, Budget
from qmsla_qir.formats.write import SUFFIXES
from qmsla_qir.limits import check_limit
from qmsla_qir.program.bundle import DEFAULT_SHOTS
from qmsla_qir.program.options import PARTS, Options
from qmsla_qir.program.ring import PLACEMENTS
from qmsla_qir.readouts.compile import CHOICES as TESTS
from qmsla_qir.simulate.cluster import Cluster
from qmsla_qir.simulate.workers import using

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def together(*decorators: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda f, add: add(f), reversed(decorators), command)


def _grouped(argument: str, kind: type, decorators: Sequence[Decorator]) -> Decorator:
    """Add options, and hand those that were given to the command as one `kind`."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def gather(**values: Any) -> Any:
            given = {field.name: values.pop(field.name, None) for field in fields(kind)}
            group = kind(**{name: value for name, value in given.items() if value is not None})
            return command(**values, **{argument: group})

        return together(*decorators)(gather)

    return decorate


class Count(click.types.IntParamType):
    """A whole number, which may be written 1e6 or 1_000_000."""

    name = "N"

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        number = click.FLOAT.convert(value, param, ctx)
        if not (number >= 1 and number.is_integer()):
            self.fail(f"{value!r} is not a whole number from 1, such as 10000 or 1e6.", param, ctx)
        return int(value) if str(value).isdecimal() else int(number)


def sweep_values(text: str, option: str) -> list[float]:
    """Return the numbers of A,B,C, or of FIRST:LAST:COUNT with both ends."""
    try:
        if ":" not in text:
            return [float(part) for part in text.removesuffix(",").split(",")]
        first, last, count = map(float, text.split(":"))
        if not (count.is_integer() and count >= 1 and math.isfinite(last - first)):
            raise ValueError
    except ValueError:
        raise QmslaError(
            f"{option} cannot be {text!r}. Give numbers as in 0.1,0.2,0.5, or FIRST:LAST:COUNT as "
            "in 0:2:21."
        ) from None
    check_limit("factors", count, f"{option} has {{}} values")
    return [float(f"{value:.15g}") for value in np.linspace(first, last, int(count))]


input_arguments = together(
    click.argument("inputs", nargs=-1, type=click.Path(), metavar="[NAME=]FILE..."),
    click.option(
        "-e",
        "--expression",
        metavar="TEXT",
        help="What to compute from named inputs, such as 'tr(A^3)' or 'kron(A, B.T)'. "
        "Default: the trace of the inputs' product.",
    ),
)

_ENCODING = [
    click.option(
        "--encoder",
        type=click.Choice(CHOICES),
        metavar="NAME",
        help=f"How matrices become gates: {', '.join(CHOICES)}. Default: auto.",
    ),
    click.option(
        "--tolerance",
        type=float,
        metavar="X",
        help="Let cheaper encodings move the trace by at most X times the scale.",
    ),
    click.option("--reuse-qubits", is_flag=True, help="Measure and reset each finished bond."),
]
encoding_options = _grouped("options", Options, _ENCODING)
compile_options = _grouped(
    "options",
    Options,
    [
        click.option(
            "--test",
            type=click.Choice(TESTS),
            help="hadamard (the default) gives sign and phase, and overlap and swap the magnitude. "
            "direct builds half of a mirrored ring. auto takes the cheapest that keeps the sign.",
        ),
        click.option(
            "--part",
            type=click.Choice(PARTS),
            help="Default: real if every input is real, else both.",
        ),
        click.option(
            "--no-measure",
            "measure",
            is_flag=True,
            callback=lambda _ctx, _param, flag: not flag,
            help="Leave the measurements out.",
        ),
        click.option(
            "--tilt",
            type=float,
            metavar="W",
            help="The weight of the test qubit's idle branch. Default: 0.5; `run` finds the best.",
        ),
        *_ENCODING,
        click.option("--balance", is_flag=True, help="Rescale the bonds to lower the scale."),
        click.option("--least-depth", is_flag=True, help="Spread the test qubit over a GHZ state."),
        click.option(
            "--placement",
            type=click.Choice(PLACEMENTS),
            help="Whether Pauli sums and unitaries get a state, or act on a bond. Default: auto.",
        ),
        click.option(
            "--no-simplify",
            "simplify",
            is_flag=True,
            callback=lambda _ctx, _param, flag: not flag,
            help="Keep the gates of circuits as they are.",
        ),
    ],
)

shots_option = click.option(
    "--shots", type=Count(), help=f"The budget. Default: {DEFAULT_SHOTS:,}."
)
confidence_option = click.option(
    "--confidence", type=float, metavar="P", help="How sure the interval is. Default: 0.95."
)
budget_options = _grouped(
    "budget",
    Budget,
    [
        shots_option,
        click.option(
            "--error", type=float, metavar="X", help="An absolute error to reach, instead."
        ),
        confidence_option,
        click.option(
            "--method",
            type=click.Choice(METHODS),
            help="Plain sampling (the default), or amplitude estimation.",
        ),
        click.option("--calibrate", is_flag=True, help="Measure the noise too, and divide it out."),
    ],
)


def scheduler_option(command: Any) -> Any:
    """Add --scheduler, and run the command with that cluster as the simulators' executor."""

    @functools.wraps(command)
    def connected(*args: Any, scheduler: str | None, **kwargs: Any) -> Any:
        with nullcontext() if scheduler is None else Cluster(scheduler) as cluster, using(cluster):
            return command(*args, **kwargs)

    text = "Share a simulation among the workers of the Dask cluster at this address."
    return click.option("--scheduler", metavar="ADDRESS", help=text)(connected)


backend_options = together(
    click.option(
        "--backend",
        metavar="NAME",
        help="ring, tensor, aer, qir, or a target from `qmsla targets`. Default: the local "
        "simulator whose forecast is least.",
    ),
    click.option(
        "--noise",
        type=float,
        metavar="P",
        help="Simulate this depolarising error on each two-qubit gate, in Aer.",
    ),
    click.option(
        "--seed", type=click.IntRange(min=0), metavar="N", help="Make a simulation repeatable."
    ),
    scheduler_option,
)

target_option = click.option(
    "--target",
    metavar="NAME",
    help="Use the dialect of this device or toolchain: see `qmsla targets`.",
)


def _picture(_context: click.Context, _option: click.Parameter, path: str | None) -> str | None:
    if path is not None and Path(path).suffix.lower() not in PICTURES:
        raise click.BadParameter(f"{path!r} is no name for a picture. End it in .svg or .png.")
    return path


compare_option = click.option(
    "--compare", is_flag=True, help="Show the exact value and Hutch++ too, as classical references."
)
plot_option = click.option(
    "--plot",
    type=click.Path(),
    metavar="FILE",
    callback=_picture,
    help="Draw the results, or how a single one came about, as .svg or .png.",
)

output_options = together(
    click.option(
        "-o",
        "--output",
        type=click.Path(),
        metavar="FILE",
        help="The file to write: .qasm, .ll or .bc, or .zip for a bundle.",
    ),
    click.option("--format", type=click.Choice(list(SUFFIXES)), help="Overrides the extension."),
    target_option,
)

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
