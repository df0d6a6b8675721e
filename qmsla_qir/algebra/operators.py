"""Unitaries and block encodings: matrices that act on a register, and need none of their own."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qmsla_qir.algebra.align import enlarged, in_layouts
from qmsla_qir.algebra.create import as_state, entangled, identity, square_root
from qmsla_qir.algebra.registers import Register, layout_of
from qmsla_qir.algebra.relabel import transpose
from qmsla_qir.algebra.state import MatrixState, Operator, to_scale
from qmsla_qir.arguments import checked
from qmsla_qir.circuit.arithmetic import qubits_for
from qmsla_qir.circuit.gates import Circuit
from qmsla_qir.circuit.qiskit_io import as_circuit, to_qiskit
from qmsla_qir.encode import pauli
from qmsla_qir.encode.blocks import (
    GateBlock,
    copies,
    gates_of,
    place,
    transpose_blocks,
)
from qmsla_qir.encode.classical import as_dense, as_matrix
from qmsla_qir.encode.columns import array_block_encoding
from qmsla_qir.encode.matrices import PauliSum, Sparse
from qmsla_qir.encode.states.isometry import unitary_circuit
from qmsla_qir.errors import QmslaError
from qmsla_qir.limits import check_limit

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_DENSE_SIZE = 256  # a larger sparse matrix is block-encoded from its sparse state


class BlockEncoding(NamedTuple):
    """A circuit that applies A/alpha where its highest `ancillas` qubits start and end at 0."""

    circuit: QuantumCircuit
    ancillas: int
    alpha: float


@checked
def matrix(unitary: Any, *, name: str = "U") -> MatrixState:
    """Return the state of a circuit's unitary U, or of a unitary array, with scale √n.

    In a trace U is applied on a bond, where it costs no qubits and adds nothing to the scale.
    """
    if isinstance(unitary, Circuit) or hasattr(unitary, "qregs") or hasattr(unitary, "definition"):
        return from_block_encoding(unitary, 0, 1.0, name=name)
    array = as_dense(as_matrix(unitary, name))
    size = len(array)
    check_limit("gates", 3 * size**2, f"The unitary {name} needs about {{}} gates")
    if (
        array.shape != (size, size)
        or not np.abs(array.conj().T @ array - np.eye(size)).max() < 1e-10
    ):
        raise QmslaError(f"{name} is not unitary to 1e-10. Use it as a plain matrix instead.")
    padded = np.eye(2 ** qubits_for(size), dtype=array.dtype)
    padded[:size, :size] = array
    gates = unitary_circuit(padded)
    blocks = place(GateBlock(gates, "unitary"), range(gates.num_qubits))
    operator = Operator(blocks, gates.num_qubits, size, Fraction(1))
    return from_operator(operator, name, real=not array.imag.any())


@checked
def from_block_encoding(
    circuit: QuantumCircuit | Circuit,
    ancillas: int | Sequence[int],
    alpha: float,
    *,
    name: str = "A",
) -> MatrixState:
    """Return the state of A, given a circuit that applies A/alpha where its ancillas read 0.

    `ancillas` counts the highest qubits, or lists them. The state has scale alpha·√n; in a trace
    the circuit is applied on a bond, and adds only alpha to the scale.
    """
    gates = as_circuit(circuit)
    width = gates.num_qubits
    flags = list(
        range(width - ancillas, width) if isinstance(ancillas, int | np.integer) else ancillas
    )
    negative = isinstance(ancillas, Integral) and ancillas < 0
    if negative or len(set(flags) & set(range(width))) != len(flags):
        raise QmslaError(
            f"{name} has {width} qubits, so its ancillas cannot be {ancillas}. "
            "Give their number, or a list of different qubit indices."
        )
    if not 0 <= alpha < math.inf:
        raise QmslaError(f"alpha cannot be {alpha}. Give the positive number that A is divided by.")
    order = [qubit for qubit in range(width) if qubit not in flags] + flags
    blocks = place(GateBlock(gates, "circuit"), map(order.index, range(width)))
    operator = Operator(blocks, width, 2 ** (width - len(flags)), Fraction(alpha))
    return from_operator(operator, name, real=gates.is_real)


def from_operator(operator: Operator, name: str, *, real: bool) -> MatrixState:
    state = applied(operator, identity(operator.size))
    return state.derived(name, is_real=real, operator=operator)


def to_block_encoding(state: Any) -> BlockEncoding:
    """Return (circuit, ancillas, alpha) for the matrix, padded with zeros to a square.

    alpha is ‖A‖_F for an array, Σ|c| for a Pauli sum, and scale·√n for any other state. Where n
    is no power of two, only the first n basis states of the system are inputs.
    """
    state = as_state(state)
    operator = operator_of(state)
    ancillas = operator.num_qubits - operator.system
    gates = gates_of(operator.blocks, operator.num_qubits)
    circuit = to_qiskit(gates, {"system": operator.system, "flag": ancillas})
    return BlockEncoding(circuit, ancillas, to_scale(operator.alpha, state.name))


def has_cheap_operator(state: MatrixState) -> bool:
    """Whether `operator_of` does better than the general conversion, which loses √n."""
    small = not isinstance(state.source, Sparse) or max(state.shape) <= _DENSE_SIZE
    return bool(state.weight) and (
        state.operator is not None or (state.source is not None and small)
    )


def operator_of(state: MatrixState) -> Operator:
    """Return the block encoding with the least alpha that we know how to make."""
    size = max(state.shape)
    if state.operator:
        return state.operator
    if state.source is None or not has_cheap_operator(state):
        return _from_state(enlarged(state, size, size))
    if isinstance(state.source, PauliSum):
        blocks, width, alpha = pauli.block_encoding(state.source)
        return Operator(blocks, width, size, alpha)
    return Operator(array_block_encoding(state.source), 2 * qubits_for(size), size, state.weight)


def _from_state(state: MatrixState) -> Operator:
    """Project the input and the columns on Σ|i⟩|i⟩, then move the rows to where the input was."""
    system = Register.starting_at(0, state.row.layout)
    a = state.shifted(len(system.wires))
    contraction = transpose_blocks(entangled(system, a.col.wires))
    move = copies(a.row.wires, system.wires) + copies(system.wires, a.row.wires)
    alpha = a.weight * square_root(system.size)
    return Operator(a.blocks + contraction + move, a.width, system.size, alpha)


def applied(operator: Operator, state: MatrixState) -> MatrixState:
    """Return the state of (the operator's matrix)·A."""
    a = in_layouts(state, rows=layout_of(state.row.size))
    return a.derived(
        a.name,
        blocks=a.blocks + operator.on(a.row.wires, a.width),
        width=a.width + operator.num_qubits - operator.system,
        weight=a.weight * operator.alpha,
    )


def apply_to_rows(state: Any, unitary: Any) -> MatrixState:
    """Return the state of U·A, with no new qubit. A U that covers the padding makes it rows."""
    a, u = as_state(state), matrix(unitary)
    size = u.row.size
    if size < a.row.size or qubits_for(size) != qubits_for(a.row.size):
        raise QmslaError(
            f"The unitary is {size}×{size}, but that register of {a.name} counts to {a.row.size}. "
            f"Give one on {qubits_for(a.row.size)} qubits."
        )
    result = applied(operator_of(u), a if size == a.row.size else enlarged(a, size, a.col.size))
    return result.derived(f"(U*{a.name})", is_real=a.is_real and u.is_real)


def apply_to_columns(state: Any, unitary: Any) -> MatrixState:
    """Return the state of A·Uᵀ, which is what running U on the column register makes."""
    a = as_state(state)
    return transpose(apply_to_rows(transpose(a), unitary)).renamed(f"({a.name}*U.T)")
