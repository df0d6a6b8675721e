"""qmsla verify."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import click
import numpy as np

from qmsla_qir.cli.command import Command, note, say, say_json
from qmsla_qir.cli.options import compile_options, input_arguments, json_option
from qmsla_qir.cli.reading import Reading, reading_options
from qmsla_qir.cli.report import number
from qmsla_qir.cli.work import get_work
from qmsla_qir.errors import QmslaError
from qmsla_qir.estimate.exact import exact_matrix, exact_value
from qmsla_qir.program.bundle import Batch
from qmsla_qir.program.manifest import Manifest
from qmsla_qir.readouts.compile import readout_of
from qmsla_qir.rings.options import Options

_AGREEMENT = 1e-10  # of the scale


@click.command(cls=Command)
@input_arguments
@compile_options
@json_option
@reading_options
def verify(
    inputs: Sequence[str], expression: str | None, options: Options, as_json: bool, reading: Reading
) -> None:
    """Simulate the circuit exactly, and show its value beside NumPy's.

    For a circuit file, the reference is what Qiskit itself loads and simulates.

    Exits with 1 if the two differ by more than 1e-10 of the scale, and what --tolerance allows.

    \b
    Example:
      qmsla verify A.csv B.csv
    """
    program, problem, _ = get_work(inputs, expression, reading, options, states_are_inputs=True)
    if isinstance(program, Batch):
        raise QmslaError(f"{inputs[0]} is a bundle. Run it, or verify one program's matrices.")
    manifest = program.manifest
    value: Any = exact_matrix(program) if manifest.is_state else exact_value(program)
    facts = {"expression": manifest.expression, "scale": manifest.scale, **_parts(value)}
    lines = [f"circuit, simulated exactly:  {_shown(value)}"]
    try:
        reference = None if problem is None else _as_measured(problem.reference(), manifest)
    except QmslaError as error:
        reference = None
        note(f"There is no classical reference. {error}")
    if program.source:
        note("These gates are as routing left them, so the program before routing was simulated.")
    agrees = True
    if reference is not None:
        difference = float(np.max(np.abs(value - reference)))
        allowed = _AGREEMENT * manifest.scale + manifest.encoding_error
        if _is_squared(manifest):  # it reads the square, so rounding enters as its root
            allowed += min(
                1e-7 * manifest.scale, manifest.scale * allowed / max(abs(value), 1e-300)
            )
        agrees = difference <= allowed or not manifest.scale
        facts.update(reference=_parts(reference), difference=difference, agrees=agrees)
        lines.append(f"NumPy, classical reference:  {_shown(reference)}")
        inputs_of = problem.inputs.items() if problem else ()
        facts["accounts"] = {n: given.account or "the numbers as read" for n, given in inputs_of}
        lines += [f"  {name} is {given.account}" for name, given in inputs_of if given.account]
        lines.append(
            f"They {'agree' if agrees else 'DIFFER'}: {difference:.1e} apart, at a scale of "
            f"{manifest.scale:.6g}."
        )
    if as_json:
        say_json(facts)
    else:
        for line in lines:
            say(line)
    click.get_current_context().exit(0 if agrees else 1)


def _is_squared(manifest: Manifest) -> bool:
    return not manifest.is_state and readout_of(manifest).order == 4


def _as_measured(value: Any, manifest: Manifest) -> Any:
    if _is_squared(manifest):
        return abs(value)
    return {"real": value.real, "imag": 1j * value.imag}.get(manifest.part or "", value)


def _parts(value: Any) -> dict[str, Any]:
    return (
        {"real": np.real(value).tolist(), "imag": np.imag(value).tolist()}
        if np.ndim(value)
        else {"real": value.real, "imag": value.imag}
    )


def _shown(value: Any) -> str:
    if np.ndim(value):
        return "a {}×{} matrix of norm {:.12g}".format(*value.shape, np.linalg.norm(value))
    return number(complex(value), 12)
