"""A circuit's gates, fused so that they tie the qubits together as loosely as they can.

Gates in a row on one pair become one gate. Where that gate is diagonal in some basis, as a CX or
a ZZ rotation is, the change of basis goes to the neighbours, and the diagonal stays.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qmsla_qir.circuit.gates import CX, CZ, ECR, MEASURE, RESET, SX, Circuit, H, X
from qmsla_qir.circuit.runs import AXES, Matrices, target_matrices

ROUNDING = 1e-14  # entries this small, beside one of size 1, are what rounding left of a zero

IDENTITY = np.eye(2, dtype=complex)
_H, _X = AXES[H], AXES[X]
_CZ = np.array([[1, 1], [1, -1]], complex)
_SX = np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2
_ECR = np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]).conj() / np.sqrt(2)  # in the bases below


class Gate(NamedTuple):
    """`kind` is "one", "diagonal" or "two" for a unitary, or else "measure" or "reset"."""

    kind: str
    qubits: tuple[int, ...]
    matrix: Matrices = IDENTITY  # a diagonal as a 2×2 table; the first qubit is the high one
    bit: int = -1


def fused(circuit: Circuit) -> list[Gate]:
    """Return the gates, without the global phase."""
    out, plain = _Fusion(), circuit.kind <= CZ
    matrices = np.tile(_SX, (len(circuit), 1, 1))
    matrices[plain] = target_matrices(circuit[plain])
    for (kind, target, control, _), matrix in zip(circuit.rows(), matrices, strict=True):
        if kind < CX or kind == SX:
            out.turn(target, matrix)
        elif kind in (MEASURE, RESET):
            out.finish(target)
            out.gates.append(Gate(("measure", "reset")[kind == RESET], (target,), bit=control))
        elif kind == CZ:
            out.pair(control, target, _CZ)
        else:
            out.turn(target, _H)
            out.pair(control, target, _CZ if kind == CX else _ECR)
            out.turn(target, _H)
            if kind == ECR:
                out.turn(control, _X)
    for qubit in sorted({*out.waiting, *out.pairs}):
        out.finish(qubit)
    return out.gates


@dataclass
class _Pair:
    """The gates so far on two qubits: one diagonal, or once there are more, a 4×4 matrix."""

    qubits: tuple[int, int]
    before: tuple[Matrices, Matrices]
    matrix: Matrices


class _Fusion:
    def __init__(self) -> None:
        self.gates: list[Gate] = []
        self.waiting: dict[int, Matrices] = {}  # one-qubit gates since a qubit's last pair
        self.pairs: dict[int, _Pair] = {}

    def turn(self, qubit: int, matrix: Matrices) -> None:
        earlier = self.waiting.get(qubit)
        self.waiting[qubit] = matrix if earlier is None else matrix @ earlier

    def pair(self, a: int, b: int, table: Matrices) -> None:
        """Add a diagonal gate whose table is symmetric."""
        pair = self.pairs.get(a)
        if pair is None or pair is not self.pairs.get(b):
            self._close(a)
            self._close(b)
            self.pairs[a] = self.pairs[b] = _Pair((a, b), (self._take(a), self._take(b)), table)
        else:
            earlier = pair.matrix if len(pair.matrix) == 4 else np.diag(pair.matrix.ravel())
            pair.matrix = table.reshape(4, 1) * kron(*map(self._take, pair.qubits)) @ earlier

    def finish(self, qubit: int) -> None:
        self._close(qubit)
        if qubit in self.waiting:
            self.gates.append(Gate("one", (qubit,), self._take(qubit)))

    def _take(self, qubit: int) -> Matrices:
        return self.waiting.pop(qubit, IDENTITY)

    def _close(self, qubit: int) -> None:
        if (pair := self.pairs.get(qubit)) is None:
            return
        matrix, before = pair.matrix, list(pair.before)
        if len(matrix) == 4 and (parts := _diagonalised(matrix.tobytes())):
            after, matrix, bases = parts
            for side, wire in enumerate(pair.qubits):
                before[side] = bases[side] @ before[side]
                self.waiting[wire] = self._take(wire) @ after[side]
        for wire, turn in zip(pair.qubits, before, strict=True):
            del self.pairs[wire]
            if turn is not IDENTITY:
                self.gates.append(Gate("one", (wire,), turn))
        self.gates.append(Gate("two" if len(matrix) == 4 else "diagonal", pair.qubits, matrix))


def kron(high: Matrices, low: Matrices) -> Matrices:
    product: Matrices = high[:, None, :, None] * low[None, :, None, :]
    return product.reshape(4, 4)


@lru_cache(maxsize=4096)  # the steps of a product formula repeat their gates
def _diagonalised(entries: bytes) -> tuple[list[Matrices], Matrices, list[Matrices]] | None:
    """Return A, B, D, C and E with matrix = (A ⊗ B)·D·(C ⊗ E) and D diagonal, if there are any."""
    matrix = np.frombuffer(entries, complex).reshape(4, 4)
    if np.abs(matrix - np.diag(matrix.diagonal())).max() < ROUNDING:
        return [IDENTITY] * 2, matrix.diagonal().reshape(2, 2), [IDENTITY] * 2
    by_qubit = matrix.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4)
    left, sizes, right = np.linalg.svd(by_qubit)
    if sizes[2] > 2 * ROUNDING:
        return None
    after, before = [], []
    for first, second in (left.T[:2].reshape(2, 2, 2), right[:2].reshape(2, 2, 2)):
        if sizes[1] < 2 * ROUNDING:
            after.append(first * np.sqrt(2))
            before.append(IDENTITY)
        else:  # all that these two span is A·(a diagonal)·C, so any uneven mixture shows A and C
            outer, _, inner = np.linalg.svd(first + (0.6 + 0.45j) * second)
            after.append(outer)
            before.append(inner)
    middle = kron(*after).conj().T @ matrix @ kron(*before).conj().T
    if np.abs(middle - np.diag(middle.diagonal())).max() > 4 * ROUNDING:
        return None
    return after, middle.diagonal().reshape(2, 2), before
