"""A user's circuit, with all that it carries beside its gates: layout, registers and metadata."""

from __future__ import annotations

import math
from collections.abc import Iterator
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qmsla_qir.circuit.gates import Circuit
from qmsla_qir.circuit.qiskit_io import alone, from_qiskit, unrouted
from qmsla_qir.encode.preparations import with_exact_preparations
from qmsla_qir.encode.states.isometry import unitary_circuit
from qmsla_qir.errors import QmslaError, warn

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


class Imported(NamedTuple):
    """Gates on the user's `own` qubits. Routing added any others, which start and end at |0⟩."""

    gates: Circuit
    own: int
    registers: dict[str, list[int]]
    shape: Any = None
    scale: float = 1.0


def is_circuit(given: Any) -> bool:
    return isinstance(given, Circuit) or hasattr(given, "qregs")


def import_circuit(given: Any, name: str, *, as_state: bool) -> Imported:
    """Return a circuit's unitary, or with `as_state` gates that make the same state from |0…0⟩."""
    if isinstance(given, Circuit):
        return Imported(given, given.num_qubits, {})
    if not is_circuit(given) and not hasattr(given, "num_clbits"):
        raise QmslaError(f"{name} ({type(given).__name__}) is not a Qiskit circuit. See encode().")
    circuit = given if is_circuit(given) else alone(given)
    exact = with_exact_preparations(circuit) if as_state else circuit
    gates = from_qiskit(exact, from_zero=as_state, synthesis=unitary_circuit)
    _warn_of_product_formulas(circuit, name)
    gates, own = unrouted(gates, circuit, from_zero=as_state)
    stored = circuit.metadata.get("qmsla", {}) if as_state else {}
    scale = stored.get("scale", 1.0) if isinstance(stored, dict) else None
    if not isinstance(scale, Real):
        raise QmslaError(f"The metadata 'qmsla' of {name} gives no scale. Correct or delete it.")
    return Imported(gates, own, registers_of(circuit), stored.get("shape"), float(scale))


def registers_of(circuit: QuantumCircuit) -> dict[str, list[int]]:
    """Return the qubits of each register, as they were before any layout."""
    if (layout := circuit.layout) is None:
        return {r.name: [circuit.find_bit(qubit).index for qubit in r] for r in circuit.qregs}
    own, index = len(layout.final_index_layout()), layout.input_qubit_mapping
    registers = {qubit._register for qubit in index if index[qubit] < own}  # QPY lists none
    return {r.name: [index[qubit] for qubit in r] for r in registers if r is not None}


def _warn_of_product_formulas(circuit: QuantumCircuit, name: str) -> None:
    bounds = [_product_formula_bounds(gate) for gate in _evolutions(circuit)]
    distance, one_step = np.sum([(0, 0), *bounds], axis=0)
    if distance > 1e-12:
        reps = math.ceil(math.sqrt(one_step / min(0.01, distance / 10)))
        warn(
            f"{name} has a PauliEvolutionGate whose terms do not commute. It is taken as the "
            f"gate's own product formula, which may be up to {min(distance, 2):.2g} from exp(−iHt) "
            "in the spectral norm. To get closer, give the gate one operator and "
            f"synthesis=SuzukiTrotter(order=2, reps={reps}), which is within "
            f"{one_step / reps**2:.2g}."
        )


def _evolutions(circuit: QuantumCircuit) -> Iterator[Any]:
    """Yield each `PauliEvolutionGate`, also inside other gates, boxes and loops."""
    from qiskit.circuit import ForLoopOp, Instruction
    from qiskit.circuit.library import PauliEvolutionGate

    for step in circuit.data:
        gate: Any = None if step.is_standard_gate() else step.operation
        while hasattr(gate, "base_op") or hasattr(gate, "base_gate"):
            gate = getattr(gate, "base_op", None) or gate.base_gate
        if isinstance(gate, PauliEvolutionGate):
            yield gate
        elif hasattr(gate, "blocks"):
            turns = len(gate.params[0]) if isinstance(gate, ForLoopOp) else 1
            yield from list(_evolutions(gate.blocks[0])) * turns
        elif isinstance(gate, Instruction) and gate._definition:  # lowering made those it needs
            yield from _evolutions(gate.definition)


def _product_formula_bounds(gate: Any) -> tuple[float, float]:
    """Return bounds on the distance from exp(−iHt): the gate's, and one second-order step's.

    With aⱼ the sum of |c| over the terms that anticommute with term j, the commutator bounds give
    t²·Σ|cⱼ|aⱼ/2r for r steps of first order, and t³·Σ|cⱼ|aⱼ²/2r² for any even order. For an
    unbound t, the figures are those at t = 1.
    """
    from qiskit.quantum_info import SparsePauliOp
    from qiskit.synthesis import MatrixExponential, SuzukiTrotter
    from scipy.sparse import csr_array

    formula, grouped = gate.synthesis, isinstance(gate.operator, list)
    terms = SparsePauliOp.sum(
        [
            part if hasattr(part, "paulis") else SparsePauliOp.from_sparse_observable(part)
            for part in (gate.operator if grouped else [gate.operator])
        ]
    )
    time = 1.0 if getattr(gate.time, "parameters", None) else abs(float(gate.time))
    sizes, x, z = time * np.abs(terms.coeffs), terms.paulis.x, terms.paulis.z
    left, right = csr_array(np.c_[x, z], dtype=int), csr_array(np.c_[z, x].T, dtype=int)
    against = np.zeros(len(sizes))
    for start in range(0, len(sizes), 512):
        overlaps = left[start : start + 512] @ right
        overlaps.data %= 2
        against[start : start + 512] = overlaps @ sizes
    first, second = sizes @ against / 2, sizes @ against**2 / 2
    if isinstance(formula, MatrixExponential) or not first:
        return 0, 0
    if not isinstance(formula, SuzukiTrotter):
        return 2, second
    if formula.order == 1 or grouped:  # a group is not mirrored, and higher orders step backwards
        return first / formula.reps * (1 + (formula.order > 2)), second
    return second / formula.reps**2, second
