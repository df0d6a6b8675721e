"""The files that a command can write its results to."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import click

from qmsla_qir.cli.options import plot_option, together
from qmsla_qir.draw.figures import result_figure, save_figure
from qmsla_qir.estimate.results import Answer, Results, as_csv
from qmsla_qir.files import atomic_writer

csv_option = click.option(
    "--csv", type=click.Path(), metavar="FILE", help="Write the results as a table too."
)


def save_csv(answer: Answer, path: str) -> None:
    text = answer.to_csv() if isinstance(answer, Results) else as_csv([answer], [{}])
    with atomic_writer(path) as stream:
        stream.write(text.encode())


def saving_options(command: Callable[..., Answer]) -> Callable[..., Any]:
    """Add the options for files to a command, which prints its results and then returns them."""

    @functools.wraps(command)
    def save(*, csv: str | None, plot: str | None, **values: Any) -> None:
        answer = command(**values)
        if csv is not None:
            save_csv(answer, csv)
        if plot is not None:
            save_figure(result_figure(answer), plot)

    return together(csv_option, plot_option)(save)
