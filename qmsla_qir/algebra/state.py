"""The matrix state: a lazy list of placed blocks, its row and column wires, and its scale."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Context
from fractions import Fraction
from numbers import Number
from typing import TYPE_CHECKING, Any, NamedTuple

from qmsla_qir.algebra.registers import Register, compaction
from qmsla_qir.circuit.arithmetic import qubits_for
from qmsla_qir.circuit.qiskit_io import to_qiskit
from qmsla_qir.encode.blocks import Blocks, gates_of, moved
from qmsla_qir.encode.matrices import Matrix
from qmsla_qir.errors import QmslaError
from qmsla_qir.notebook import card

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_DIGITS = Context(prec=6, Emax=10**17, Emin=-(10**17))


def to_scale(weight: Fraction, what: str) -> float:
    """Return an exact scale as a float, or report that no float can hold it."""
    if weight and not sys.float_info.min <= weight <= sys.float_info.max:
        shown = _DIGITS.divide(*weight.as_integer_ratio())
        raise QmslaError(
            f"The scale of {what} is about {shown:.2e}, outside the range of a float. "
            "Divide the matrices by constants, and multiply the result by them afterwards."
        )
    return float(weight)


class Operator(NamedTuple):
    """Blocks that apply A/alpha to the lowest wires, where the wires above start and end at 0."""

    blocks: Blocks
    num_qubits: int
    size: int
    alpha: Fraction

    @property
    def system(self) -> int:
        return qubits_for(self.size)

    def on(self, wires: Sequence[int], first_flag: int) -> Blocks:
        """Return the blocks on `wires`, with their flags from `first_flag` up."""
        flags = range(first_flag, first_flag + self.num_qubits - self.system)
        return moved(self.blocks, [*wires, *flags])


@dataclass(frozen=True, eq=False, repr=False)
class MatrixState:
    """A circuit U with U|0…0⟩ = vec(A)/scale where its flag qubits read 0, phase included.

    vec is column-major and qubit 0 is least significant: with r padded rows, A[i, j] is amplitude
    i + r·j. Make one with `encode`, `from_circuit` or `from_block_encoding`, and combine states
    with `+`, `-`, `*` (by a number), `@`, `.T` and `.H`. The fields are internal.
    """

    name: str
    blocks: Blocks
    width: int
    row: Register
    col: Register
    weight: Fraction  # the scale, exact, so that no product of scales overflows on the way
    is_real: bool
    # What else is known of the matrix, which lets later steps find something cheaper.
    source: Matrix | None = None
    operator: Operator | None = None
    factors: tuple[MatrixState, ...] = ()
    terms: tuple[tuple[complex, MatrixState], ...] = ()

    __array_ufunc__ = None  # so that NumPy leaves `array @ state` to us

    @property
    def shape(self) -> tuple[int, int]:
        """The matrix's true shape, without padding."""
        return self.row.size, self.col.size

    @property
    def scale(self) -> float:
        """What the amplitudes are multiplied by to give the matrix: ‖A‖_F if there are no flags."""
        return to_scale(self.weight, self.name)

    @property
    def num_qubits(self) -> int:
        """The number of qubits, flags included."""
        return self.width

    @property
    def flags(self) -> tuple[int, ...]:
        return tuple(sorted({*range(self.width)} - {*self.row.wires, *self.col.wires}))

    @property
    def T(self) -> MatrixState:
        """The transpose."""
        from qmsla_qir.algebra.relabel import transpose

        return transpose(self)

    @property
    def H(self) -> MatrixState:
        """The conjugate transpose."""
        from qmsla_qir.algebra.relabel import adjoint

        return adjoint(self)

    def to_qiskit(self) -> QuantumCircuit:
        """Return the circuit on registers `row`, `col` and `flag`. Its metadata has the scale."""
        state = self.canonical()
        circuit = to_qiskit(gates_of(state.blocks, max(state.width, 1)), state.register_sizes())
        circuit.metadata = {"qmsla": {"shape": list(self.shape), "scale": self.scale}}
        return circuit

    def canonical(self) -> MatrixState:
        """Return the state as it leaves the library: compact, with rows, columns, then flags."""
        (on_rows, row), (on_cols, col) = compaction(self.row), compaction(self.col)
        state = replace(self, blocks=self.blocks + on_rows + on_cols, row=row, col=col)
        order = [*row.wires, *col.wires, *state.flags]
        return state.moved(sorted(range(self.width), key=order.__getitem__), self.width)

    def register_sizes(self) -> dict[str, int]:
        """Return the registers that are not empty. A 1×1 matrix gets a flag to hold its phase."""
        sizes = {"row": len(self.row.wires), "col": len(self.col.wires), "flag": len(self.flags)}
        return {name: size for name, size in sizes.items() if size} or {"flag": 1}

    def moved(self, wires: Sequence[int], width: int) -> MatrixState:
        row, col = self.row.moved(wires), self.col.moved(wires)
        return replace(self, blocks=moved(self.blocks, wires), width=width, row=row, col=col)

    def shifted(self, offset: int) -> MatrixState:
        return self.moved(range(offset, offset + self.width), offset + self.width)

    def wires_onto(self, row: Sequence[int], col: Sequence[int], fresh: Iterator[int]) -> list[int]:
        """Return where each wire goes if rows and columns go to these, and flags to fresh ones."""
        known = dict(zip((*self.row.wires, *self.col.wires), (*row, *col), strict=True))
        return [known[wire] if wire in known else next(fresh) for wire in range(self.width)]

    def derived(self, name: str, **changes: Any) -> MatrixState:
        """Return a changed state, which forgets what was known of this one unless told again."""
        unknown = {"source": None, "operator": None, "factors": (), "terms": ()}
        return replace(self, **{**unknown, **changes}).renamed(name)

    def renamed(self, name: str) -> MatrixState:
        return replace(self, name=name if len(name) <= 300 else name[:299] + "…")

    def __repr__(self) -> str:
        rows, cols = self.shape
        return f"<MatrixState {self.name}: {rows}×{cols} on {self.width} qubits>"

    def _repr_html_(self) -> str:
        qubits = ", ".join(
            f"{size} {name}" for name, size in self.canonical().register_sizes().items()
        )
        kind = "real" if self.is_real else "complex"
        facts = ["{}×{} {} matrix state".format(*self.shape, kind), f"qubits: {qubits}"]
        return card(
            self.name, [*facts, f"scale {_DIGITS.divide(*self.weight.as_integer_ratio()):g}"]
        )

    def __add__(self, other: Any) -> MatrixState:
        return _sum((1, self), (1, other))

    def __radd__(self, other: Any) -> MatrixState:
        return self if isinstance(other, int) and other == 0 else _sum((1, other), (1, self))

    def __sub__(self, other: Any) -> MatrixState:
        return _sum((1, self), (-1, other))

    def __rsub__(self, other: Any) -> MatrixState:
        return _sum((1, other), (-1, self))

    def __neg__(self) -> MatrixState:
        return _sum((-1, self))

    def __mul__(self, number: complex) -> MatrixState:
        if not isinstance(number, Number):
            raise QmslaError("* takes a number. Use @ for the matrix product, or hadamard().")
        return _sum((number, self))

    __rmul__ = __mul__

    def __truediv__(self, number: complex) -> MatrixState:
        return self * (1 / number)

    def __matmul__(self, other: Any) -> MatrixState:
        return _product(self, other)

    def __rmatmul__(self, other: Any) -> MatrixState:
        return _product(other, self)


def _sum(*terms: tuple[Any, Any]) -> MatrixState:
    from qmsla_qir.algebra.sums import linear_combination

    if any(isinstance(state, Number) for _, state in terms):
        raise QmslaError("A number cannot be added to a matrix. Use shift(A, r) for A − r·I.")
    return linear_combination(*zip(*terms, strict=True))


def _product(left: Any, right: Any) -> MatrixState:
    from qmsla_qir.algebra.products import matmul

    return matmul(left, right)
