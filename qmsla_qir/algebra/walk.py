"""The qubitisation walk: Chebyshev polynomials of a block-encoded matrix, at no cost in scale."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from functools import partial

from qmsla_qir.algebra.operators import from_operator, operator_of
from qmsla_qir.algebra.state import MatrixState, Operator, to_scale
from qmsla_qir.circuit.controlled import reflect_about_zero, work_qubits
from qmsla_qir.circuit.gates import Circuit
from qmsla_qir.encode.blocks import GateBlock, conjugate_blocks, place, transpose_blocks


class Walk:
    """Tₖ(A/α) for a Hermitian A: its block encoding U and U† by turns, with reflections between."""

    def __init__(self, state: MatrixState) -> None:
        self._state, self._operator = state, operator_of(state)
        self.alpha = to_scale(self._operator.alpha, state.name)
        flags = self._operator.num_qubits - self._operator.system
        self._width = self._operator.num_qubits + work_qubits(flags)
        block = GateBlock(partial(_reflection, flags), fixes_zero=True)
        self._reflection = place(block, range(self._operator.system, self._width))

    def chebyshev(self, degree: int) -> MatrixState:
        forward = self._operator.blocks
        turns = forward, conjugate_blocks(transpose_blocks(forward))
        steps = (placed for k in range(1, degree) for placed in self._reflection + turns[k % 2])
        operator = Operator((*forward, *steps), self._width, self._operator.size, Fraction(1))
        name = f"T{degree}({self._state.name}/{self.alpha:.4g})"
        return from_operator(operator, name, real=self._state.is_real)


def _reflection(flags: int) -> Circuit:
    """Return 2|0…0⟩⟨0…0| − I."""
    circuit = reflect_about_zero(flags)
    return replace(circuit, phase=circuit.phase + math.pi)
