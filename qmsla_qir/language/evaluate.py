"""Evaluating an expression, on matrix states or, for a classical reference, on NumPy arrays."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from qmsla_qir.algebra import operations, sums
from qmsla_qir.algebra.expression import Expression
from qmsla_qir.algebra.state import MatrixState, identity, linear_combination, matmul
from qmsla_qir.encode.matrices import Array
from qmsla_qir.errors import QmslaError
from qmsla_qir.language.parse import Node
from qmsla_qir.limits import check_limit
from qmsla_qir.program.rewrite import Product

Algebra = Mapping[str, Callable[..., Any]]


def _last_traced(state: MatrixState, size: int) -> MatrixState:
    return operations.partial_trace(state, [state.shape[0] // size, size], 1)


STATES: Algebra = {
    "sum": linear_combination,
    "product": matmul,
    ".T": operations.transpose,
    ".H": operations.adjoint,
    "conj": operations.conjugate,
    "vec": operations.vec,
    "rvec": operations.rvec,
    "kron": operations.kronecker,
    "diag": operations.diag,
    "hadamard": operations.hadamard,
    "direct_sum": operations.direct_sum,
    "partial_trace": _last_traced,
    "eye": identity,
}


def _dense_kron(*arrays: Array) -> Array:
    check_limit("entries", math.prod(a.size for a in arrays), "The reference would have {} entries")
    return reduce(np.kron, arrays)


def _dense_direct_sum(*arrays: Array) -> Any:
    from scipy.linalg import block_diag

    return block_diag(*arrays)


def _dense_identity(size: int) -> Array:
    check_limit("entries", size**2, "The reference would have {} entries")
    return np.eye(size)


ARRAYS: Algebra = {
    "sum": lambda numbers, arrays: sum(c * a for c, a in zip(numbers, arrays, strict=True)),
    "product": lambda *arrays: reduce(np.matmul, arrays),
    ".T": np.transpose,
    ".H": lambda a: a.conj().T,
    "conj": np.conj,
    "vec": lambda a: a.T.reshape(-1, 1),
    "rvec": lambda a: a.reshape(1, -1),
    "kron": _dense_kron,
    "diag": lambda a: np.diag(a.ravel()) if 1 in a.shape else np.diag(a)[:, None],
    "hadamard": np.multiply,
    "direct_sum": _dense_direct_sum,
    "partial_trace": lambda a, n: np.einsum("ikjk->ij", a.reshape(-1, n, len(a) // n, n)),
    "eye": _dense_identity,
}


class _Multiple(NamedTuple):
    """number·matrix. Without a matrix it is a plain number, or with `fits` a multiple of I."""

    number: complex
    matrix: Any = None
    fits: bool = False


_Traces = list[tuple[complex, Any]]  # Σ number·Tr(matrix), where None stands for a constant
_Value = _Multiple | _Traces


def to_states(tree: Node, look_up: Callable[[str, bool], Any]) -> Expression | list[Product]:
    """Return a matrix state, or a sum of traces. `look_up(name, as_unitary)` gives an input."""
    found = _Evaluator(STATES, look_up).whole(tree)
    if isinstance(found, MatrixState):
        return found.expression
    return [Product(number, () if a is None else (a.expression,)) for number, a in found]


def to_reference(
    tree: Node, look_up: Callable[[str, bool], Any], trace: Callable[[Array], complex]
) -> Array | complex:
    """Return the same value from NumPy."""
    found = _Evaluator(ARRAYS, look_up).whole(tree)
    if isinstance(found, list):
        return complex(sum(number * (1 if a is None else trace(a)) for number, a in found))
    return np.asarray(found)


class _Evaluator:
    def __init__(self, algebra: Algebra, look_up: Callable[[str, bool], Any]) -> None:
        self.algebra, self.look_up = algebra, look_up

    def whole(self, tree: Node) -> Any:
        value = self.value(tree)
        return value if isinstance(value, list) else self.matrix(value, tree)

    def value(self, node: Node) -> _Value:
        if node.kind == "number":
            return _Multiple(node.value)
        if node.kind == "name":
            found = self.look_up(node.value, False)
            return _Multiple(1, found, fits=found is None)
        if node.kind == "unitary":
            [child] = node.children
            if child.kind != "name" or (found := self.look_up(child.value, True)) is None:
                raise _error(node, "unitary() takes the name of an input, as in unitary(U).T")
            return _Multiple(1, found)
        values = [self.value(child) for child in node.children]
        if node.kind == "sum":
            return self._sum(values, node)
        if node.kind == "product" or (node.kind == "power" and node.value):
            return self._product(values * (node.value or 1), node)
        return self._function(values, node)

    def matrix(self, value: _Value, node: Node, size: int | None = None) -> Any:
        """Return the value as a matrix, with `size` for an I that has none."""
        if isinstance(value, list) or (value.matrix is None and not value.fits):
            raise _error(node, "found a number where a matrix is needed. For c·I write c*I")
        if value.matrix is None and size is None:
            raise _error(node, "nothing here gives I its size. Write eye(n)")
        matrix = self.algebra["eye"](size) if value.matrix is None else value.matrix
        return matrix if value.number == 1 else self.algebra["sum"]([value.number], [matrix])

    def _sum(self, values: Sequence[_Value], node: Node) -> _Value:
        plain = [v for v in values if isinstance(v, _Multiple)]
        sizes = [v.matrix.shape[0] for v in plain if v.matrix is not None]
        if not sizes and len({v.fits for v in plain}) == 1 and len(plain) == len(values):
            return _finite(plain[0]._replace(number=sum(v.number for v in plain)), node)
        if not sizes and not any(v.fits for v in plain):
            traces = [term for v in values if isinstance(v, list) for term in v]
            return traces + [(v.number, None) for v in plain]
        bare = [v._replace(number=1) if isinstance(v, _Multiple) else v for v in values]
        matrices = [self.matrix(v, node, max(sizes, default=1)) for v in bare]
        return _Multiple(1, self.algebra["sum"]([v.number for v in plain], matrices))

    def _product(self, values: Sequence[_Value], node: Node) -> _Value:
        plain = [v for v in values if isinstance(v, _Multiple)]
        traces = [v for v in values if isinstance(v, list)]
        number = reduce(sums.times, (v.number for v in plain), 1 + 0j)
        matrices, fits = (
            [v.matrix for v in plain if v.matrix is not None],
            any(v.fits for v in plain),
        )
        if traces and (len(traces) > 1 or matrices or fits):
            raise _error(
                node, "a trace can be multiplied by numbers only. tr(A)*tr(B) is tr(kron(A, B))"
            )
        if traces:
            return [(sums.times(number, c), m) for c, m in traces[0]]
        return _Multiple(number, self.algebra["product"](*matrices) if matrices else None, fits)

    def _function(self, values: Sequence[_Value], node: Node) -> _Value:
        first, kind = values[0], node.kind
        if isinstance(first, _Multiple) and first.matrix is None:
            if kind in (".T", ".H", "conj", "power"):
                number = {".T": first.number, "power": 1}.get(kind, first.number.conjugate())
                return first._replace(number=number)
            if kind == "1/" and first.number and not first.fits:
                return _finite(_Multiple(1 / first.number), node)
        if kind == "1/":
            raise _error(node, "you can divide only by a number that is not 0")
        if kind == "eye":
            return _Multiple(1, self.algebra[kind](_size(first, node)))
        if kind == "tr" and isinstance(first, _Multiple):
            return [(first.number, self.matrix(first._replace(number=1), node))]
        if kind == "power":
            rows, cols = self.matrix(first, node).shape
            if rows != cols:
                raise _error(node, f"a power needs a square matrix, and this is {rows}×{cols}")
            return _Multiple(1, self.algebra["eye"](rows))
        if kind == "partial_trace":
            return _Multiple(
                1, self.algebra[kind](self.matrix(first, node), _size(values[1], node))
            )
        known = [
            v.matrix.shape[0] for v in values if isinstance(v, _Multiple) and v.matrix is not None
        ]
        size = known[0] if known and kind == "hadamard" else None
        matrices = [self.matrix(value, node, size) for value in values]
        return _Multiple(1, self.algebra[kind](*matrices))


def _size(value: _Value, node: Node) -> int:
    plain = isinstance(value, _Multiple) and value.matrix is None and not value.fits
    number = value.number if isinstance(value, _Multiple) and plain else 0
    if number.imag or number.real < 1 or number.real % 1:
        raise _error(node, f"the size in {node.kind}() must be a whole number from 1")
    return int(number.real)


def _finite(value: _Multiple, node: Node) -> _Multiple:
    if not cmath.isfinite(value.number):
        raise _error(node, "the numbers here pass the range of a float. Use smaller ones")
    return value


def _error(node: Node, message: str) -> QmslaError:
    return QmslaError(f"The expression, column {node.column}: {message}.")
