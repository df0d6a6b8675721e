"""References for matrices that are too large to write out: Pauli algebra, and sparse products."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from qmsla_qir.encode.classical import as_sparse
from qmsla_qir.encode.imported import is_circuit
from qmsla_qir.encode.matrices import PauliSum, Sparse
from qmsla_qir.errors import QmslaError
from qmsla_qir.language.algebras import ARRAYS, Algebra
from qmsla_qir.language.evaluate import to_reference
from qmsla_qir.language.problem import Problem
from qmsla_qir.limits import check_limit
from qmsla_qir.simulate.factors.bell import Paulis
from qmsla_qir.simulate.factors.job import Simulated
from qmsla_qir.simulate.factors.products import (
    as_array,
    flipped,
    from_array,
    seconds_for_strings,
    string_seconds,
    times,
    trace,
)


@dataclass(frozen=True)
class Thin:
    """A product of Pauli sums and sparse matrices. Its trace needs only its two halves."""

    factors: tuple[Simulated, ...]

    @classmethod
    def of(cls, matrix: Any) -> Thin:
        """Return an input as it was read."""
        if is_circuit(matrix):
            raise QmslaError("A circuit is neither a Pauli sum nor a sparse matrix.")
        if not isinstance(matrix, PauliSum):
            return cls((matrix if isinstance(matrix, np.ndarray) else as_sparse(matrix),))
        from qiskit.quantum_info import SparsePauliOp

        qubits = range(matrix.num_qubits - 1, -1, -1)
        terms = [
            ("".join("IXZY"[(x >> q & 1) + 2 * (z >> q & 1)] for q in qubits), c)
            for (x, z), c in matrix.terms.items()
        ]
        return cls((Paulis(SparsePauliOp.from_list(terms, num_qubits=len(qubits))),))

    @property
    def shape(self) -> tuple[int, int]:
        return self.factors[0].shape[0], self.factors[-1].shape[1]

    def trace(self) -> complex:
        if sums := _all_paulis(self.factors):
            check_limit("seconds", seconds_for_strings(sums), "Pauli algebra may take {} seconds")
        return trace(self.factors)

    def whole(self) -> Simulated:
        if sums := _all_paulis(self.factors):
            pairs = min(math.prod(len(matrix.terms) for matrix in sums), 10**200)
            seconds = pairs * string_seconds(sums[0].terms.num_qubits)
            check_limit("seconds", seconds, "Pauli algebra may take {} seconds")
        return _combined(self.factors, lambda parts: reduce(times, parts))


def _all_paulis(matrices: Sequence[Simulated]) -> list[Paulis] | None:
    sums = [matrix for matrix in matrices if isinstance(matrix, Paulis)]
    return sums if len(sums) == len(matrices) else None


def _combined(matrices: Sequence[Simulated], join: Callable[[list[Any]], Any]) -> Simulated:
    """Join them as Qiskit's Pauli sums if all are, and else as SciPy's arrays."""
    if sums := _all_paulis(matrices):
        return Paulis(join([m.terms * 2**m.exponent for m in sums]).simplify(1e-300, 0))
    check_limit("entries", max(max(m.shape) for m in matrices), "The reference has {} rows")
    return from_array(join([as_array(matrix) for matrix in matrices]))


def _sum(numbers: Sequence[complex], terms: Sequence[Thin]) -> Thin:
    def added(parts: list[Any]) -> Any:
        return reduce(
            lambda a, b: a + b, (c * part for c, part in zip(numbers, parts, strict=True))
        )

    return Thin((_combined([term.whole() for term in terms], added),))


def _kron(*operands: Thin) -> Thin:
    from scipy.sparse import kron

    def pair(a: Any, b: Any) -> Any:
        check_limit("entries", a.size * b.size, "The reference would have {} entries")
        return a.tensor(b) if hasattr(a, "paulis") else kron(a, b, "csr")

    return Thin((_combined([a.whole() for a in operands], lambda parts: reduce(pair, parts)),))


def _flip(*, transpose: bool, conjugate: bool) -> Callable[[Thin], Thin]:
    def flip(a: Thin) -> Thin:
        factors = (flipped(m, transpose=transpose, conjugate=conjugate) for m in a.factors)
        return Thin(tuple(factors)[:: -1 if transpose else 1])

    return flip


def _eye(size: int) -> Thin:
    if size.bit_count() == 1 and size > 1:
        return Thin.of(PauliSum(size.bit_length() - 1, {(0, 0): 1}))
    check_limit("entries", size, "The reference would have {} entries")
    return Thin((Sparse((size, size), np.arange(size), np.arange(size), np.ones(size)),))


def _banded(diagonals: Mapping[int, complex], size: int, periodic: bool) -> Thin:
    check_limit("entries", size * len(diagonals), "The reference would have {} entries")
    rows, cols = np.tile(np.arange(size), len(diagonals)), np.repeat([*diagonals], size)
    cols, values = cols + rows, np.repeat([*diagonals.values()], size)
    kept = periodic | (cols >= 0) & (cols < size)
    return Thin((Sparse.from_entries((size, size), rows[kept], cols[kept] % size, values[kept]),))


def _missing(word: str) -> Callable[..., Any]:
    def refuse(*_: Any) -> Any:
        raise QmslaError(f"{word}() has no reference but a dense one.")

    return refuse


_THIN: Algebra = {
    **{word: _missing(word) for word in ARRAYS},
    "sum": _sum,
    "product": lambda *operands: Thin(tuple(m for a in operands for m in a.factors)),
    ".T": _flip(transpose=True, conjugate=False),
    ".H": _flip(transpose=True, conjugate=True),
    "conj": _flip(transpose=False, conjugate=True),
    "kron": _kron,
    "eye": _eye,
    "banded": _banded,
    "pauli": lambda qubits, x, z: Thin.of(PauliSum(qubits, {(x, z): 1})),
    "part": lambda a, name: a,
}


def thin_reference(problem: Problem, read: Callable[[complex], complex]) -> Thin | complex:
    """Return the value of an expression, in which `read` is applied to each trace."""

    def look_up(name: str, _: str) -> Any:
        given = problem.inputs.get(name)
        return Thin.of(given.value) if given else problem.numbers.get(name)

    def traced(matrix: Thin) -> complex:
        return read(matrix.trace())

    found: Thin | complex = to_reference(problem.tree, look_up, traced, algebra=_THIN)
    return found


def norm(matrix: Simulated) -> float:
    """Return the Frobenius norm."""
    if isinstance(matrix, Paulis):
        size = 2 ** (matrix.exponent + matrix.terms.num_qubits / 2)
        return float(np.linalg.norm(matrix.terms.coeffs) * size)
    return float(np.linalg.norm(as_sparse(matrix).values))


def distance(padded: Simulated, number: complex, reference: Thin) -> float:
    """Return the norm of number·padded − reference."""
    other = reference.whole()
    if not isinstance(other, Paulis):
        other = replace(as_sparse(other), shape=padded.shape)
    return norm(_combined([padded, other], lambda parts: number * parts[0] - parts[1]))
