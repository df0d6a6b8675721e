"""Running gates on a state that is kept as its non-zero amplitudes."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmsla_qir.circuit.arithmetic import index_type
from qmsla_qir.circuit.gates import CX, CZ, Circuit, X, Z
from qmsla_qir.circuit.runs import Matrices, multiplexer, runs, target_matrices
from qmsla_qir.progress import tracked

_ROUNDING = 1e-14  # what rounding leaves of amplitudes that have cancelled


class SparseState(NamedTuple):
    indices: NDArray[Any]  # Python integers past 62 qubits
    values: NDArray[np.complex128]

    @classmethod
    def zero(cls, num_qubits: int) -> SparseState:
        return cls(np.zeros(1, index_type(num_qubits)), np.ones(1, complex))


class SparseRun:
    """A circuit's way over a state, which can be taken a stretch at a time.

    It fails once the state has more than `most` amplitudes. Each of the qubits `projected` is
    projected on |0⟩ as soon as its last gate is past.
    """

    def __init__(
        self, circuit: Circuit, state: SparseState, most: int, projected: Iterable[int] = ()
    ) -> None:
        self._circuit, self._state, self._most = circuit, state, most
        self._matrices, self._runs = target_matrices(circuit), deque(runs(circuit))
        self._moves = np.isin(circuit.kind, (X, Z, CX, CZ))
        last = np.full(circuit.num_qubits + 1, -1)
        for wires in (circuit.target, circuit.control):
            np.maximum.at(last, wires, np.arange(len(circuit)))
        self._endings = deque(sorted((int(last[qubit]), qubit) for qubit in projected))
        self.spent, self.failed = 0.0, False  # in seconds, as modelled

    @property
    def result(self) -> SparseState | None:
        """The state after the circuit, once that is known."""
        if self._runs or self.failed:
            return None
        return self._state._replace(values=self._state.values * np.exp(1j * self._circuit.phase))

    @property
    def seconds_left(self) -> float:
        """A guess, which holds if the state grows no further."""
        return len(self._runs) * self._seconds(1)

    def advance(self, until: float = math.inf) -> None:
        """Go on until `spent` passes so many seconds."""
        for _ in tracked(range(len(self._runs)), "Simulating"):
            if self.failed or self.spent > until:
                return
            start, stop = self._runs.popleft()
            moves = bool(self._moves[start:stop].all())
            self.spent += self._seconds(0.05 * (stop - start) if moves else 1)
            self.spent += 0 if moves else 4e-6 * (stop - start)
            indices, values = (self._moved if moves else self._turned)(start, stop)
            while self._endings and self._endings[0][0] < stop:
                kept = indices >> self._endings.popleft()[1] & 1 == 0
                indices, values = indices[kept], values[kept]
            self._state, self.failed = SparseState(indices, values), len(values) > self._most

    def _seconds(self, passes: float) -> float:
        each = 1e-6 if self._state.indices.dtype == object else 1.2e-7
        return passes * (1e-4 + each * len(self._state.values))

    def _moved(self, start: int, stop: int) -> SparseState:
        """Apply gates that only move amplitudes and change their signs."""
        indices, values = self._state
        for kind, target, control, _ in self._circuit[start:stop].rows():
            acting = 1 if control < 0 else indices >> control & 1
            if kind in (X, CX):
                indices = indices ^ acting << target
            else:
                values = np.where((indices >> target & acting).astype(bool), -values, values)
        return SparseState(indices, values)

    def _turned(self, start: int, stop: int) -> SparseState:
        (indices, values), target = self._state, int(self._circuit.target[start])
        others, slot = np.unique(indices & ~(1 << target), return_inverse=True)
        pairs = np.zeros((len(others), 2), complex)
        pairs[slot, (indices >> target & 1).astype(int)] = values
        run = self._circuit[start:stop]
        values = _after(run, self._matrices[start:stop], others, pairs).ravel()
        kept = np.abs(values) > _ROUNDING
        indices = np.column_stack([others, others | 1 << target]).ravel()
        return SparseState(indices[kept], values[kept])


def evolve_sparse(circuit: Circuit, state: SparseState, most: int) -> SparseState | None:
    """Return the state after the circuit, or None once it has more than `most` amplitudes."""
    run = SparseRun(circuit, state, most)
    run.advance()
    return run.result


def _after(run: Circuit, matrices: Matrices, others: NDArray[Any], pairs: Matrices) -> Matrices:
    """Return the target's two amplitudes after a run, for each value of the other qubits."""
    if 2 ** len({*run.control.tolist()} - {-1}) > 8 * max(len(run), len(pairs)):
        for control, matrix in zip(run.control.tolist(), matrices, strict=True):
            acting = slice(None) if control < 0 else (others >> control & 1).astype(bool)
            pairs[acting] = pairs[acting] @ matrix.T
        return pairs
    controls, table = multiplexer(run, matrices)
    chosen = table[tuple((others >> control & 1).astype(int) for control in controls)]
    result: Matrices = chosen[..., 0] * pairs[:, :1] + chosen[..., 1] * pairs[:, 1:]
    return result
