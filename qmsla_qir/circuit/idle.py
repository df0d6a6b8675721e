"""The idle branch of a steered block, and the same gates made to stay in it."""

from __future__ import annotations

import cmath
import math
from collections.abc import Collection

from qmsla_qir.circuit.gates import CX, CZ, MEASURE, RZ, Builder, Circuit, H
from qmsla_qir.circuit.steer import ROUNDING, Qubit, add_about_axis, turn
from qmsla_qir.errors import QmslaError

_Axis = tuple[float, float]  # polar angle and azimuth


def unsteered(block: Circuit, switches: Collection[int]) -> Circuit:
    """Return a steered block with the same two-qubit gates, in which switches change nothing."""
    axes, out = _idle_axes(block, switches), Builder(block.num_qubits)
    for position, (kind, target, control, angle) in enumerate(block.rows()):
        if position in axes:
            add_about_axis(out, target, *axes[position], [(CX, control)])
        elif not (kind == RZ and target in switches):
            out.add(kind, target, control, angle)
    return out.build()


def _idle_axes(block: Circuit, switches: Collection[int]) -> dict[int, _Axis]:
    """Return, for each gate of a block that a switch controls, its target's idle state.

    Reflecting about that state changes nothing. The idle branch is followed from the block's
    start or, if it is entangled on the way, from its end.
    """
    listed = list(range(len(block)))
    for gates, order in ((block, listed), (block.inverse(), listed[::-1])):
        states: dict[int, Qubit | None] = {}
        axes = {}
        for position, (kind, target, control, angle) in zip(order, gates.rows(), strict=True):
            state = states.get(target, (1, 0))
            if target in switches or kind >= MEASURE:
                continue
            if control in switches:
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
