"""Each factor's matrix, from running its own gates on its own qubits, and the trace of a ring."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, reduce
from itertools import pairwise

import numpy as np

from qmsla_qir.circuit.arithmetic import index_type
from qmsla_qir.circuit.gates import CZ, RZ, Circuit, join
from qmsla_qir.circuit.sparse_state import SparseState, evolve_sparse
from qmsla_qir.circuit.statevector import Multiplexer, apply_steps, fuse
from qmsla_qir.circuit.steer import with_switch_at
from qmsla_qir.encode.classical import as_sparse, transposed
from qmsla_qir.encode.matrices import Array, Matrix, Sparse
from qmsla_qir.errors import QmslaError
from qmsla_qir.limits import check_limit, limit
from qmsla_qir.program.manifest import Factor

_ALWAYS_DENSE = 16  # qubits, and 4 more for an operator, whose gates seldom keep a state sparse
_MOST_AMPLITUDES = 2**22  # in a sparse state
_REMEMBERED = 8  # states kept, from which a longer walk goes on


class NotARingError(QmslaError):
    """The gates are not a ring that the manifest describes."""

    def __str__(self) -> str:
        return (
            "The ring simulator cannot follow these gates, which were transpiled or edited. "
            "Run them with --backend aer, or give the matrices."
        )


class FactorSimulator:
    """Simulates each distinct factor once. It reads gates alone, never the input matrices."""

    def __init__(self) -> None:
        self._matrices: dict[bytes, Array | Sparse] = {}
        self._steps: dict[bytes, list[Multiplexer]] = {}
        self._states: dict[bytes, Array] = {}

    def matrix(self, gates: Sequence[Circuit], factor: Factor, switch: int) -> Matrix:
        """Return what a factor's blocks contribute to the ring where its switch has this value."""
        applied = factor.role.startswith("apply")
        if applied and not switch:  # its idle neighbours offer and accept |0…0⟩ alone
            state = self.matrix(gates, replace(factor, role="prepare", col=()), switch)
            column, size = as_sparse(state), 2 ** len(factor.row)
            return Sparse.from_entries(
                (size, size), [0], [0], [column.values[column.rows == 0].sum()]
            )
        rows, cols = len(factor.row), len(factor.col)
        blocks = _own_blocks(gates, factor, switch)
        keys = [bytes(f"{applied} {rows} {cols} {len(factor.flags)}", "ascii")]
        for digest in map(cache(_digest), blocks):
            keys.append(hashlib.sha256(keys[-1] + digest).digest())
        if keys[-1] not in self._matrices:
            width = rows + len(factor.flags) + (0 if applied else cols)
            inputs = rows if applied else 0
            found = self._sparse(blocks, width, inputs, factor)
            self._matrices[keys[-1]] = found or self._dense(blocks, keys, width, inputs, factor)
        matrix = self._matrices[keys[-1]]
        return transposed(matrix) if factor.role == "apply_transposed" else matrix

    def _sparse(
        self, blocks: list[Circuit], width: int, inputs: int, factor: Factor
    ) -> Sparse | None:
        rows, cols, qubits = len(factor.row), len(factor.col), width + inputs
        if qubits <= _ALWAYS_DENSE + 4 * bool(inputs) or max(rows, cols) > 62:
            return None
        most = _MOST_AMPLITUDES if qubits > limit("simulated_qubits") else 2**qubits // 3
        most //= 32 if qubits > 62 else 1  # such indices are Python integers
        if 2**inputs > most:
            return None
        basis = np.arange(2**inputs).astype(index_type(qubits))
        start = SparseState(basis | basis << width, np.ones(len(basis), complex))
        if (state := evolve_sparse(join(width, blocks), start, most)) is None:
            return None
        flags = len(factor.flags)
        kept = (state.indices >> width - flags) & (2**flags - 1) == 0
        indices = state.indices[kept]
        row, col = indices & 2**rows - 1, indices >> (width if inputs else rows)
        return Sparse.from_entries((2**rows, 2**cols), row, col, state.values[kept])

    def _dense(
        self, blocks: list[Circuit], keys: list[bytes], width: int, inputs: int, factor: Factor
    ) -> Array:
        found = f"Simulating {factor.name} takes a state of {{}} qubits"
        check_limit("simulated_qubits", width + inputs, found, "Emit the program for a device")
        done = max((n for n, key in enumerate(keys) if key in self._states), default=0)
        states = self._states[keys[done]] if done else np.eye(2**width, 2**inputs)
        for block in blocks[done:]:
            key = _digest(block)
            steps = self._steps.get(key) or list(fuse(block))
            states = apply_steps(steps, width, states) * np.exp(1j * block.phase)
            if len(blocks) > 8:
                self._steps[key] = steps
        rows, cols = 2 ** len(factor.row), 2 ** len(factor.col)
        if len(blocks) > 8:  # a walk, which a longer one will repeat
            self._states = dict([*self._states.items(), (keys[-1], states)][-_REMEMBERED:])
        return states[:rows].copy() if inputs else states[: rows * cols, 0].reshape(cols, rows).T


def _own_blocks(gates: Sequence[Circuit], factor: Factor, switch: int) -> list[Circuit]:
    """Return the factor's blocks on wires of their own: rows, columns, flags. A state prepares."""
    wires = [*dict.fromkeys((*factor.row, *factor.col, *factor.flags))]
    blocks, known = [], dict[bytes, Circuit]()
    for block in gates:
        block = block[:]
        if (key := _digest(block)) not in known:
            if np.any(block.kind[block.target == factor.switch] != RZ):
                raise NotARingError
            seen = block if factor.switch is None else with_switch_at(block, factor.switch, switch)
            known[key] = confined(seen, wires)
        blocks.append(known[key])
    return [block.transpose() for block in reversed(blocks)] if factor.role == "project" else blocks


def confined(circuit: Circuit, wires: Sequence[int]) -> Circuit:
    """Return unitary gates that touch only `wires`, as a circuit on just those."""
    local = np.full(max([*wires, *circuit.busy_qubits()], default=0) + 1, -2)
    local[list(wires)] = range(len(wires))
    moved = circuit.on(local, len(wires))
    if np.any(moved.kind > CZ) or np.any(moved.target == -2) or np.any(moved.control == -2):
        raise NotARingError
    return moved


def _digest(block: Circuit) -> bytes:
    return hashlib.sha256(repr(block.phase).encode() + block.gate_bytes()).digest()


def product(matrices: Sequence[Matrix]) -> tuple[complex, float]:
    """Return the trace and the Frobenius norm of the product of simulated factors."""
    if any(a.shape[1] != b.shape[0] for a, b in pairwise(matrices)):
        raise NotARingError
    if all(isinstance(matrix, np.ndarray) for matrix in matrices):
        whole = reduce(np.matmul, [m for m in matrices if isinstance(m, np.ndarray)])
        return complex(np.trace(whole)), float(np.linalg.norm(whole))
    from scipy.sparse import csr_array

    parts = [as_sparse(matrix) for matrix in matrices]
    used = np.unique(np.concatenate([index for m in parts for index in (m.rows, m.cols)]))
    shape = (len(used) + 1,) * 2
    places = ((np.searchsorted(used, m.rows), np.searchsorted(used, m.cols)) for m in parts)
    packed = [csr_array((m.values, at), shape) for m, at in zip(parts, places, strict=True)]
    total = reduce(lambda left, right: left @ right, packed)
    return complex(total.trace()), float(np.linalg.norm(total.data))
