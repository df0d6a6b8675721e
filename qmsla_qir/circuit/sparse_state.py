"""Running gates on a state that is kept as its non-zero amplitudes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmsla_qir.circuit.arithmetic import index_type
from qmsla_qir.circuit.gates import CX, Circuit, X
from qmsla_qir.circuit.runs import Matrices, multiplexer, runs, target_matrices

_ROUNDING = 1e-14  # what rounding leaves of amplitudes that have cancelled


class SparseState(NamedTuple):
    indices: NDArray[Any]  # Python integers past 62 qubits
    values: NDArray[np.complex128]

    @classmethod
    def zero(cls, num_qubits: int) -> SparseState:
        return cls(np.zeros(1, index_type(num_qubits)), np.ones(1, complex))


def evolve_sparse(circuit: Circuit, state: SparseState, most: int) -> SparseState | None:
    """Return the state after the circuit, or None once it has more than `most` amplitudes."""
    indices, values = state
    matrices = target_matrices(circuit)
    moves = np.isin(circuit.kind, (X, CX))
    for start, stop in runs(circuit):
        run, target = circuit[start:stop], int(circuit.target[start])
        if moves[start:stop].all():
            for control in run.control.tolist():
                indices = indices ^ (1 if control < 0 else indices >> control & 1) << target
            continue
        others, slot = np.unique(indices & ~(1 << target), return_inverse=True)
        pairs = np.zeros((len(others), 2), complex)
        pairs[slot, (indices >> target & 1).astype(int)] = values
        values = _after(run, matrices[start:stop], others, pairs).ravel()
        kept = np.abs(values) > _ROUNDING
        indices, values = (
            np.column_stack([others, others | 1 << target]).ravel()[kept],
            values[kept],
        )
        if len(values) > most:
            return None
    return SparseState(indices, values * np.exp(1j * circuit.phase))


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
