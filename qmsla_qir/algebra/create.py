"""Matrix states from numbers and from circuits."""

from __future__ import annotations

import math
from fractions import Fraction
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from qmsla_qir.algebra.registers import Layout, Register, layout_of, slots, width_of
from qmsla_qir.algebra.state import MatrixState, Operator
from qmsla_qir.arguments import checked
from qmsla_qir.circuit.arithmetic import index_type, qubits_for, uniform
from qmsla_qir.circuit.gates import Circuit
from qmsla_qir.circuit.qiskit_io import from_qiskit
from qmsla_qir.circuit.statevector import prepared
from qmsla_qir.encode.blocks import Blocks, GateBlock, StateBlock, copies, phase_block, place
from qmsla_qir.encode.classical import as_matrix, normalised, stored_values
from qmsla_qir.encode.matrices import Array, Matrix, PauliSum, ScaledIdentity, Sparse
from qmsla_qir.encode.pauli import bell_state
from qmsla_qir.encode.preparations import with_exact_preparations
from qmsla_qir.encode.states.amplitudes import Amplitudes
from qmsla_qir.encode.states.choose import CHOICES
from qmsla_qir.errors import QmslaError, check_choice
from qmsla_qir.limits import check_limit

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_CHECKED_QUBITS = 16  # a circuit up to this wide is simulated to see that its padding is empty


@checked
def encode(matrix: Any, *, name: str = "A", encoder: str = "auto") -> MatrixState:
    """Return the state U with U|0…0⟩ = vec(A)/‖A‖_F, global phase included.

    `matrix` is a NumPy array (a vector is a column), a SciPy sparse matrix or a `SparsePauliOp`.
    Other sizes than powers of two are padded with zeros. Gates are made only when asked for, by
    the named `encoder`: "auto" takes the cheapest quick one, and "best" may search for seconds.
    """
    check_choice("encoder", encoder, CHOICES)
    source = as_matrix(matrix, name)
    rows, cols = source.shape
    return encode_in(source, layout_of(rows), layout_of(cols), name, encoder)


def encode_in(
    source: Matrix, rows: Layout, cols: Layout, name: str, encoder: str = "auto"
) -> MatrixState:
    """Return the state of a checked matrix, with its registers in these layouts."""
    row, col = Register.starting_at(0, rows), Register.starting_at(width_of(rows), cols)
    width = width_of(rows) + width_of(cols)
    check_limit("qubits", width, f"{name} needs {{}} qubits")
    values, weight = normalised(stored_values(source))
    blocks: Blocks = ()
    operator = None
    if isinstance(source, PauliSum | ScaledIdentity):
        weight *= square_root(row.size)
    if weight and isinstance(source, ScaledIdentity):
        phase = phase_block(float(np.angle(source.value)))
        operator = Operator(phase, qubits_for(row.size), row.size, Fraction(abs(source.value)))
        blocks = phase + entangled(row, col.wires)
    elif weight and isinstance(source, PauliSum):
        blocks = bell_state(source, encoder)
    elif weight:
        state = Amplitudes.of(width, _positions(source, rows, cols), values.ravel(), len(row.wires))
        blocks = place(StateBlock(state, encoder, holds_data=True), range(width))
    real = not (np.iscomplexobj(values) and values.imag.any())
    return MatrixState(name, blocks, width, row, col, weight, real, source, operator)


def _positions(source: Matrix, rows: Layout, cols: Layout) -> Array:
    """Return the basis state of each stored value."""
    if isinstance(source, Sparse):
        kind = index_type(width_of(rows) + width_of(cols))
        row, col = source.rows.astype(kind), source.cols.astype(kind)
    else:
        row, col = np.arange(source.shape[0])[:, None], np.arange(source.shape[1])
    return np.ravel(slots(row, rows) | slots(col, cols) << width_of(rows))


def square_root(size: int) -> Fraction:
    """Return √size, for a size that may be past the range of a float."""
    halves = max(0, size.bit_length() - 100) // 2
    return Fraction(math.sqrt(size >> 2 * halves)) * (1 << halves)


def entangled(register: Register, partner: tuple[int, ...]) -> Blocks:
    """Return blocks that prepare Σ |i⟩|i⟩/√n over the n values of a register."""
    blocks: Blocks = ()
    wires = register.wires
    for digit in register.layout:
        blocks += place(GateBlock(uniform(digit), "identity"), wires[: qubits_for(digit)])
        wires = wires[qubits_for(digit) :]
    return blocks + copies(register.wires, partner)


@checked
def identity(size: int) -> MatrixState:
    """Return the state of the size×size identity, with scale √size. Padding stays zero."""
    if not isinstance(size, Integral) or size < 1:
        raise QmslaError(f"An identity cannot have the size {size!r}. Give a whole number from 1.")
    return encode(ScaledIdentity(int(size)), name="I")


@checked
def from_circuit(
    circuit: QuantumCircuit | Circuit,
    shape: tuple[int, int] | None = None,
    *,
    scale: float | None = None,
    name: str = "A",
) -> MatrixState:
    """Return the matrix A that a unitary circuit prepares: U|0…0⟩ = vec(A)/scale.

    Registers named `row` and `col` count the rows and columns, and any other qubits are flags.
    Without them the rows are the low qubits, the columns the rest, and the default shape is
    square. A circuit from `MatrixState.to_qiskit` brings its shape and scale; else the scale is 1.
    """
    named, stored = {}, {}
    if isinstance(circuit, Circuit):
        gates = circuit
    elif not hasattr(circuit, "qregs"):
        raise QmslaError(
            f"{name} ({type(circuit).__name__}) is not a Qiskit circuit. See encode()."
        )
    else:
        gates = from_qiskit(with_exact_preparations(circuit), from_zero=True)
        named = {r.name: [circuit.find_bit(qubit).index for qubit in r] for r in circuit.qregs}
        stored = (circuit.metadata or {}).get("qmsla", {})
    scale = stored.get("scale", 1.0) if scale is None else scale
    if not 0 <= scale < math.inf:
        raise QmslaError(f"{name} cannot have the norm {scale}. Give a finite, positive number.")
    row, col = _registers(gates.num_qubits, named, shape, stored.get("shape"), name)
    blocks = place(GateBlock(gates, "circuit"), range(gates.num_qubits))
    state = MatrixState(name, blocks, gates.num_qubits, row, col, Fraction(scale), gates.is_real)
    if scale:
        _check_padding(state, gates)
    return state


def _registers(
    width: int, named: dict[str, list[int]], shape: Any, stored: Any, name: str
) -> tuple[Register, Register]:
    labelled = "row" in named or "col" in named or list(named) == ["flag"]
    row, col = named.get("row", []), named.get("col", [])
    if shape is None and labelled:
        shape = stored or (2 ** len(row), 2 ** len(col))
    elif shape is None and width % 2:
        raise QmslaError(
            f"{name} has {width} qubits, an odd number, so it is no square matrix. "
            "Give its shape (--shape ROWSxCOLS), or name its registers row and col."
        )
    shape = (2 ** (width // 2),) * 2 if shape is None else shape
    if (
        np.ndim(shape) != 1
        or len(shape) != 2
        or not all(isinstance(n, int | np.integer) and n > 0 for n in shape)
    ):
        raise QmslaError(f"{name} cannot have the shape {shape!r}. Give (rows, columns).")
    rows, cols = map(int, shape)
    wires, low = row + col if labelled else list(range(width)), qubits_for(rows)
    if low + qubits_for(cols) != len(wires):
        raise QmslaError(
            f"A {rows}×{cols} matrix takes {low + qubits_for(cols)} qubits, but {name} has "
            f"{len(wires)} for it. Correct the shape, or name registers row and col to mark flags."
        )
    return Register(tuple(wires[:low]), layout_of(rows)), Register(
        tuple(wires[low:]), layout_of(cols)
    )


def _check_padding(state: MatrixState, gates: Circuit) -> None:
    rows, cols = state.shape
    if (rows * cols).bit_count() == 1 or state.width > _CHECKED_QUBITS or gates.is_symbolic:
        return
    order = [*state.row.wires, *state.col.wires, *state.flags]
    vector = prepared(gates.on(np.argsort(order), state.width))
    table = vector.reshape(-1, 2 ** len(state.col.wires), 2 ** len(state.row.wires))[0]
    table[:cols, :rows] = 0
    if np.linalg.norm(table) > 1e-9:
        raise QmslaError(
            f"{state.name} has amplitudes outside its {rows}×{cols} entries. "
            "Give the whole shape, or a circuit that leaves the padding at zero."
        )


def as_state(given: Any, name: str = "A") -> MatrixState:
    """Return a state as it is, a circuit's state, or the encoding of a matrix."""
    if isinstance(given, MatrixState):
        return given
    if isinstance(given, Circuit) or hasattr(given, "qregs"):
        return from_circuit(given, name=name)
    return encode(given, name=name)


def as_states(given: Any) -> list[MatrixState]:
    """Return states named A1, A2, … for a list. An object that comes twice is encoded once."""
    if (
        isinstance(given, MatrixState)
        or getattr(given, "ndim", 3) != 3
        or hasattr(given, "num_qubits")
    ):
        raise QmslaError("Found one matrix where a list of them is needed. Write [A].")
    items = list(given)
    if not items:
        raise QmslaError("The list of matrices is empty. Give at least one.")
    check_limit("factors", len(items), "There are {} factors")
    made: dict[int, MatrixState] = {}
    for number, item in enumerate(items, 1):
        if id(item) not in made:
            made[id(item)] = as_state(item, f"A{number}")
    return [made[id(item)] for item in items]
