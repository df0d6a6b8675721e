"""Blocks of gates on one pair of qubits, and removing those that entangle nothing.

A circuit and its inverse that were synthesised apart cancel block by block, not gate by gate.
"""

from __future__ import annotations

import cmath

import numpy as np

from qmsla_qir.circuit.runs import Matrices
from qmsla_qir.circuit.simplify.form import (
    IDENTITY,
    ROUNDING,
    SU2,
    Form,
    Gate,
    Rotation,
    Turn,
    as_array,
    times,
)

_PARITY = np.array([[1, -1], [-1, 1]])[..., None]
_FEWEST = 4  # two-qubit gates; fewer that entangle nothing have cancelled already


class Block:
    """Gates on two qubits, and what they make of some states, worked out only when asked for."""

    def __init__(self, qubits: tuple[int, ...], states: Matrices) -> None:
        self.qubits, self.gates, self.two_qubit_gates = qubits, list[Gate](), 0
        self._states, self._applied = states, 0

    def add(self, gate: Gate) -> None:
        self.gates.append(gate)
        if isinstance(gate, Rotation):
            self.two_qubit_gates += 2 - gate.is_clifford

    def states(self) -> Matrices:
        """Return the amplitudes by the first qubit's value, the second's, and the state."""
        for gate in self.gates[self._applied :]:
            if isinstance(gate, Rotation):
                self._states = self._states * np.exp(-0.5j * gate.angle * _PARITY)
            elif gate.qubit == self.qubits[0]:
                self._states = (as_array(gate.matrix) @ self._states.reshape(2, -1)).reshape(
                    2, 2, -1
                )
            else:
                self._states = as_array(gate.matrix) @ self._states
        self._applied = len(self.gates)
        return self._states


def special(unitary: Matrices) -> tuple[SU2, float]:
    """Return a multiple of a 2×2 unitary with its determinant made 1, and the phase taken out."""
    (a, c), (b, d) = unitary.tolist()
    root = cmath.sqrt(a * d - b * c)
    return (a / root, b / root), cmath.phase(root)


def without_local_blocks(form: Form) -> Form:
    """Return the same unitary. Where a block goes, its neighbours may join and go too."""
    basis = np.eye(4, dtype=complex).reshape(2, 2, 4)
    stacks: list[list[Block]] = [[] for _ in range(form.num_qubits)]
    blocks, pending, phase = list[Block](), [IDENTITY] * form.num_qubits, form.phase
    unbound = set[Block]()
    for gate in form.gates:
        if isinstance(gate, Turn):
            pending[gate.qubit] = times(gate.matrix, pending[gate.qubit])
            continue
        one, other = stacks[gate.qubits[0]], stacks[gate.qubits[-1]]
        numeric = type(gate.angle) is float
        if not (numeric and one and other and one[-1] is other[-1] and one[-1] not in unbound):
            blocks.append(Block(gate.qubits, basis))
            for qubit in gate.qubits:
                stacks[qubit].append(blocks[-1])
        block = one[-1]
        for qubit in gate.qubits:
            block.add(Turn(qubit, pending[qubit]))
            pending[qubit] = IDENTITY
        block.add(gate)
        if not numeric:
            unbound.add(block)
        elif block.two_qubit_gates >= _FEWEST and (factors := _factors(block)):
            block.gates.clear()
            for qubit, (matrix, angle) in zip(block.qubits, factors, strict=True):
                pending[qubit], phase = matrix, phase + angle
                stacks[qubit].pop()
    gates = [gate for block in blocks for gate in block.gates]
    return Form(form.num_qubits, gates + list(map(Turn._make, enumerate(pending))), phase)


def _factors(block: Block) -> list[tuple[SU2, float]]:
    """Return A and B if the block is A ⊗ B: then its entries, regrouped, have rank 1."""
    table = block.states().reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4)
    row, col = divmod(int(np.abs(table).argmax()), 4)
    first, second = table[:, col], table[row] / table[row, col]
    if np.abs(first[:, None] * second - table).max() > ROUNDING:
        return []
    return [special(first.reshape(2, 2)), special(second.reshape(2, 2))]
