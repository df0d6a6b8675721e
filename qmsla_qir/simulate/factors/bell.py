"""Pauli sums in the Bell basis, where each term is one amplitude.

The matrix XˣZᶻ/√2ⁿ is the basis state |x⟩|z⟩. Simulating there keeps a Pauli sum's state as
small as its list of terms, whether its gates prepare it or apply it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qmsla_qir.circuit.gates import CX, CZ, RX, RY, RZ, Builder, Circuit, H, X, Z, join
from qmsla_qir.circuit.runs import Matrices
from qmsla_qir.circuit.sparse_state import SparseState
from qmsla_qir.circuit.statevector import evolve

if TYPE_CHECKING:
    from qiskit.quantum_info import SparsePauliOp

# Takes the entries A[0, 0], A[1, 0], A[0, 1] and A[1, 1] to the amplitudes of I, X, Z and XZ.
_TO_BELL = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [1, 0, 0, -1], [0, 1, -1, 0]]) / np.sqrt(2)


@dataclass(frozen=True, eq=False)
class Paulis:
    """The matrix 2^exponent·terms. A state on many qubits has entries too small for a float."""

    terms: SparsePauliOp
    exponent: float = 0.0

    @classmethod
    def of(cls, state: SparseState, qubits: int, exponent: float) -> Paulis:
        """Return Σ amplitude·XˣZᶻ, where each index has x in its lowest bits and z above."""
        from qiskit.quantum_info import PauliList, SparsePauliOp

        indices, values = state if len(state.values) else (np.zeros(1, int), np.zeros(1))
        bits = np.column_stack([(indices >> bit & 1).astype(bool) for bit in range(2 * qubits)])
        x, z = bits[:, :qubits], bits[:, qubits:]
        phases = np.array([1, -1j, -1, 1j])[(x & z).sum(axis=1) % 4]  # XZ is −iY
        terms = SparsePauliOp(PauliList.from_symplectic(z, x), values * phases)
        return cls(terms.simplify(atol=1e-15, rtol=0), exponent)

    @property
    def shape(self) -> tuple[int, int]:
        return (2**self.terms.num_qubits,) * 2

    @property
    def T(self) -> Paulis:
        return replace(self, terms=self.terms.transpose())

    def conj(self) -> Paulis:
        return replace(self, terms=self.terms.conjugate())

    def entries(self) -> Any:
        """Return the matrix as a SciPy sparse array."""
        from scipy.sparse import csr_array

        return csr_array(self.terms.to_matrix(sparse=True, force_serial=True)) * 2**self.exponent


def bell_ending(blocks: Sequence[Circuit], qubits: int) -> tuple[int, list[Matrices]] | None:
    """Return how many blocks come before those that turn basis states into Bell states.

    With it comes what the rest does to each row qubit and its column qubit, seen in the Bell
    basis: a permutation with phases.
    """
    for count in reversed(range(len(blocks))):
        ending = join(2 * qubits, blocks[count:])
        pairs = ending[ending.is_two_qubit]
        if np.any(ending.target >= 2 * qubits) or np.any(
            abs(pairs.target - pairs.control) != qubits
        ):
            return None
        if len(pairs) < qubits:
            continue
        moves, side = [], np.arange(2 * qubits) // qubits
        for qubit in range(qubits):
            gates = ending[ending.target % qubits == qubit].on(side, 2)
            moves.append(_TO_BELL @ evolve(gates, np.eye(4)))
            if np.count_nonzero(np.abs(moves[-1]) > 1e-14) > 4:
                break
        else:
            moves[0] *= np.exp(1j * ending.phase)
            return count, moves
    return None


def after_ending(moves: Sequence[Matrices], state: SparseState) -> SparseState:
    (indices, values), qubits = state, len(moves)
    for qubit, move in enumerate(moves):
        old = ((indices >> qubit & 1) | (indices >> qubits + qubit & 1) << 1).astype(int)
        new = np.abs(move).argmax(axis=0)[old]
        change = (old ^ new).astype(indices.dtype)
        indices = indices ^ (change & 1) << qubit ^ (change >> 1) << qubits + qubit
        values = values * move[new, old]
    return SparseState(indices, values)


def in_bell_basis(circuit: Circuit, qubits: int) -> Circuit | None:
    """Return the gates as they multiply XˣZᶻ from the left, on the wires x, z and then the flags.

    Return None if a system qubit controls a gate, since that is no sum of a few Pauli strings.
    """
    pairs = circuit[circuit.is_two_qubit]
    if np.any((pairs.control < qubits) & ((pairs.kind == CX) | (pairs.target < qubits))):
        return None
    out = Builder(circuit.num_qubits + qubits)
    for kind, target, control, angle in circuit.rows():
        if 0 <= control < qubits:
            target, control = control, target
        x, z, control = target, qubits + target, control + qubits * (control >= 0)
        if target >= qubits:
            out.add(kind, z, control, angle)
        elif kind in (X, CX, RX):
            out.add(kind, x, control, angle)
        if target < qubits and kind in (Z, CZ, H):  # Z·XˣZᶻ = (−1)ˣ·XˣZᶻ⁺¹
            out.add(kind if kind != H else Z, x, control)
            out.add(CX if kind == CZ else X, z, control)
        if target < qubits and kind in (RY, RZ, H):  # H is RY(π/2)·Z
            around, turn, wire = (CZ, RX, z) if kind == RZ else (CX, RY, x)
            out.add(around, z, x)
            out.add(turn, wire, -1, np.pi / 2 if kind == H else angle)
            out.add(around, z, x)
    return replace(out.build(), phase=circuit.phase)
