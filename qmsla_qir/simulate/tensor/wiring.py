"""From fused gates to closed networks: an amplitude, or the mean of a product of measured bits."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from qmsla_qir.circuit.runs import Matrices
from qmsla_qir.simulate.tensor.fuse import IDENTITY, ROUNDING, Gate, kron
from qmsla_qir.simulate.tensor.network import Network, Tensor, simplified

_ZERO = np.array([1, 0], complex)
_SIGN = np.array([1, -1], complex)
_SINGLET = np.array([[1, 1], [1, -1]], complex)


class Parity(NamedTuple):
    """A shot's value: 0 unless the bits `zero` read 0, else −1 for each of `bits` and each of
    `pairs` that reads all 1."""

    zero: Collection[int] = ()
    bits: Collection[int] = ()
    pairs: Collection[tuple[int, int]] = ()


def amplitude_network(gates: Iterable[Gate]) -> Network:
    """Return the amplitude that every measurement reads 0, and every qubit ends in |0⟩."""
    ket = _Ket(gates, zero=None)
    return simplified(ket.tensors)


def mean_network(gates: Sequence[Gate], parity: Parity) -> Network:
    """Return the mean of a parity: the state times its conjugate, tied at all that is read."""
    read = {*parity.zero, *parity.bits, *(bit for pair in parity.pairs for bit in pair)}
    ket = _Ket(_light_cone(gates, read), {*parity.zero})
    bra = [
        Tensor(array.conj(), tuple(index if index in ket.tied else ~index for index in indices))
        for array, indices in ket.tensors
    ]
    at = ket.index_of_bit  # a bit that is missing reads 0
    signs = [Tensor(_SIGN, (at[bit],)) for bit in parity.bits if bit in at]
    signs += [Tensor(_SINGLET, (at[a], at[b])) for a, b in parity.pairs if a in at and b in at]
    return simplified([*ket.tensors, *signs, *bra])


def _light_cone(gates: Sequence[Gate], read: Collection[int]) -> list[Gate]:
    """Return the gates that can change the bits `read`.

    Going backwards, a qubit matters first by its value alone, which a diagonal gate does not
    change, and in full once a gate has turned it.
    """
    by_value, in_full, kept, unread = set[int](), set[int](), [], {*read}
    for gate in reversed(gates):
        qubit = gate.qubits[0]
        if gate.kind == "measure" and gate.bit in unread:
            unread.discard(gate.bit)
            by_value.add(qubit)
        elif gate.kind == "reset" and qubit in by_value:
            by_value.discard(qubit)
            in_full.discard(qubit)
        elif gate.kind in ("measure", "diagonal") or _is_diagonal(gate):
            if in_full.isdisjoint(gate.qubits):
                continue
            by_value.update(gate.qubits)
            gate = gate._replace(bit=-1)
        elif by_value.isdisjoint(gate.qubits):
            continue
        else:
            by_value.update(gate.qubits)
            in_full.update(gate.qubits)
        if gate.kind == "measure":
            in_full.discard(qubit)
        kept.append(gate)
    return kept[::-1]


def _is_diagonal(gate: Gate) -> bool:
    return gate.kind == "one" and abs(gate.matrix[0, 1]) < ROUNDING


class _Ket:
    """The state's tensors. A qubit that is not yet entangled is a vector, and has no index.

    So the idle branch of a steered circuit, which never entangles, leaves only a number. The
    bits in `zero` must read 0; with None for it, all must, and so must the qubits at the end.
    """

    def __init__(self, gates: Iterable[Gate], zero: Collection[int] | None) -> None:
        self.tensors: list[Tensor] = []
        self.tied = set[int]()  # the indices that are measured or discarded
        self.index_of_bit: dict[int, int] = {}
        self._zero, self._new = zero, count().__next__
        self._vectors = defaultdict[int, Matrices](lambda: _ZERO)
        self._indices: dict[int, int] = {}
        self._waiting: dict[int, Matrices] = {}  # the gate that follows a qubit's index
        for gate in gates:
            if gate.kind == "one":
                self._turn(gate.qubits[0], gate.matrix)
            elif gate.kind == "diagonal":
                self._diagonal(*gate.qubits, table=gate.matrix)
            elif gate.kind == "two":
                self._two(*gate.qubits, matrix=gate.matrix)
            elif gate.kind == "reset" or zero is None or gate.bit in zero:
                self._end(gate.qubits[0], at_zero=zero is None or gate.kind == "measure")
            else:
                self.index_of_bit[gate.bit] = self._index(gate.qubits[0])
                self.tied.add(self.index_of_bit[gate.bit])
        for qubit in [*self._indices, *self._vectors]:
            self._end(qubit, at_zero=zero is None)

    def _turn(self, qubit: int, matrix: Matrices) -> None:
        if qubit in self._indices:
            self._waiting[qubit] = matrix @ self._waiting.get(qubit, IDENTITY)
        else:
            self._vectors[qubit] = matrix @ self._vectors[qubit]

    def _index(self, qubit: int) -> int:
        """Return the index that holds a qubit's value now."""
        if qubit not in self._indices:
            self._indices[qubit] = self._new()
            self.tensors.append(Tensor(self._vectors.pop(qubit, _ZERO), (self._indices[qubit],)))
        elif (matrix := self._waiting.pop(qubit, None)) is not None:
            old, self._indices[qubit] = self._indices[qubit], self._new()
            self.tensors.append(Tensor(matrix, (self._indices[qubit], old)))
        return self._indices[qubit]

    def _diagonal(self, a: int, b: int, *, table: Matrices) -> None:
        for qubit, other, rows in ((a, b, table), (b, a, table.T)):
            if qubit not in self._indices:
                zero, one = (abs(x) > ROUNDING for x in self._vectors[qubit].tolist())
                if zero != one:
                    self._turn(other, np.diag(rows[int(one)]))
                    return
        self.tensors.append(Tensor(table, (self._index(a), self._index(b))))

    def _two(self, a: int, b: int, *, matrix: Matrices) -> None:
        if a not in self._indices and b not in self._indices:
            state = (matrix @ np.outer(self._vectors[a], self._vectors[b]).ravel()).reshape(2, 2)
            if abs(state[0, 0] * state[1, 1] - state[0, 1] * state[1, 0]) < ROUNDING:
                row = max(state, key=np.linalg.norm)
                self._vectors[b] = row / np.linalg.norm(row)
                self._vectors[a] = state @ self._vectors[b].conj()
                return
        matrix = matrix @ kron(*(self._waiting.pop(qubit, IDENTITY) for qubit in (a, b)))
        old, new = (self._index(a), self._index(b)), (self._new(), self._new())
        self._indices[a], self._indices[b] = new
        self.tensors.append(Tensor(matrix.reshape(2, 2, 2, 2), (*new, *old)))

    def _end(self, qubit: int, *, at_zero: bool) -> None:
        """Project a qubit on |0⟩, or else discard it. It then starts afresh."""
        if qubit not in self._indices:
            vector = self._vectors.pop(qubit, _ZERO)
            if at_zero:
                self.tensors.append(Tensor(np.asarray(vector[0]), ()))
            return
        last, index = self._waiting.pop(qubit, IDENTITY), self._indices.pop(qubit)
        if at_zero:
            self.tensors.append(Tensor(last[0], (index,)))
        else:
            self.tied.add(index)
