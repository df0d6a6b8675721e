"""The calibration circuit: a Hadamard test's own gates with both branches steered.

Its ideal value is 1, so what a device returns for it is the share of the signal that survives.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Set
from dataclasses import replace

import numpy as np

from qmsla_qir.circuit.gates import CX, CZ, MEASURE, RZ, Builder, Circuit, H
from qmsla_qir.circuit.steer import ROUNDING, Qubit, add_about_axis, turn
from qmsla_qir.encode.matrices import Array
from qmsla_qir.errors import QmslaError
from qmsla_qir.program.compiled import Compiled

_Axis = tuple[float, float]  # polar angle and azimuth


def calibration(program: Compiled) -> Compiled:
    """Return the program with the same two-qubit gates, in which the test qubit changes nothing."""
    manifest, circuit = program.manifest, program.circuit
    if manifest.test != "hadamard" or not manifest.factors:
        raise QmslaError(
            "--calibrate needs the steering of a Hadamard test. Compile the matrices with the "
            "hadamard test and --method sample, and not for a device."
        )
    tests, readers = manifest.wires("test"), {*manifest.wires("test", "axis")}
    first, last = manifest.factor_span()
    blocks = [np.arange(first), np.arange(last, len(circuit))]
    axes: dict[int, _Axis] = {}
    for positions in [*blocks, *(block for f in manifest.factors for block in f.positions())]:
        axes |= _idle_axes(circuit, positions, readers)
    out, moved = Builder(circuit.num_qubits), [0]
    for position, (kind, target, control, angle) in enumerate(circuit.rows()):
        if position in axes:
            add_about_axis(out, target, *axes[position], [(CX, control)])
        elif not (kind == RZ and target in tests):
            out.add(kind, target, control, angle)
        moved.append(len(out))
    sizes = np.diff(moved)
    factors = tuple(
        replace(
            factor,
            gates=tuple((moved[start], moved[stop]) for start, stop in factor.gates),
            blocks=tuple(int(sizes[block].sum()) for block in factor.positions()),
        )
        for factor in manifest.factors
    )
    changes = replace(
        manifest,
        expression="calibration",
        scale=1.0,
        factors=factors,
        part="both" if manifest.part == "both" else "real",
        real=True,
        encoding_error=0.0,
    )
    return Compiled(changes, out.build())


def _idle_axes(circuit: Circuit, positions: Array, readers: Set[int]) -> dict[int, _Axis]:
    """Return, for each gate of a block that the test qubit controls, its target's idle state.

    Reflecting about that state changes nothing. The idle branch is followed from the block's
    start or, if it is entangled on the way, from its end.
    """
    positions = positions[circuit.kind[positions] < MEASURE]
    block, listed = circuit[positions], positions.tolist()
    for gates, order in ((block, listed), (block.inverse(), listed[::-1])):
        states: dict[int, Qubit | None] = {}
        axes = {}
        for position, (kind, target, control, angle) in zip(order, gates.rows(), strict=True):
            state = states.get(target, (1, 0))
            if target in readers:
                continue
            if control in readers:
                if state is None:
                    break
                a, b = state
                axes[position] = 2 * math.atan2(abs(b), abs(a)), cmath.phase(b) - cmath.phase(a)
            elif control < 0:
                states[target] = state and turn(state, kind, angle)
            else:
                states[control], states[target] = _pair(states.get(control, (1, 0)), state, kind)
        else:
            return axes
    raise QmslaError("These blocks cannot be calibrated. Compile with --encoder tree.")


def _pair(control: Qubit | None, target: Qubit | None, kind: int) -> tuple[Qubit | None, ...]:
    """Return two qubits' states after CX or CZ, with None for one that may be entangled."""
    if control and abs(control[1]) < 10 * ROUNDING:
        return control, target
    if control and abs(control[0]) < 10 * ROUNDING:
        return control, target and turn(target, kind, 0.0)
    if target:
        plus, minus = turn(target, H, 0.0) if kind == CX else target
        if min(abs(plus), abs(minus)) < 10 * ROUNDING:
            return control if abs(plus) > 0.5 else control and turn(control, CZ, 0.0), target
    return None, None
