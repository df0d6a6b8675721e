"""Reading Qiskit's controlled gates: what they apply, and where."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

from qiskit.circuit import AnnotatedOperation, ControlledGate, ControlModifier, InverseModifier
from qiskit.circuit.library import PauliEvolutionGate, UGate
from qiskit.quantum_info import SparseObservable
from qiskit.synthesis import SuzukiTrotter

from qmsla_qir import QmslaError
from qmsla_qir.circuit.gates import CX, CZ, RZ, Builder, Circuit, X, Z
from qmsla_qir.circuit.merge import merge_pairs
from qmsla_qir.circuit.qiskit_io import as_circuit


class Controlled(NamedTuple):
    """An operation that is `base`, or its inverse, where its first qubits have these values."""

    base: Any
    values: tuple[int, ...] = ()
    inverted: bool = False

    def gates(self) -> Circuit:
        """Return the whole operation's gates, as Qiskit would lower it."""
        if self.values:
            state = sum(value << place for place, value in enumerate(self.values))
            return as_circuit(self.base.control(len(self.values), None, state, annotated=False))
        gates = self.base.gates() if isinstance(self.base, _ByDefinition) else as_circuit(self.base)
        return gates.inverse() if self.inverted else gates


def unwrapped(operation: Any) -> Controlled:
    """Return the operation under all its controls and inversions, annotated or not."""
    if isinstance(operation, AnnotatedOperation):
        *inner, last = operation.modifiers or [None]
        if isinstance(last, ControlModifier | InverseModifier):
            base = AnnotatedOperation(operation.base_op, inner) if inner else operation.base_op
            base, values, inverted = unwrapped(base)
            if isinstance(last, InverseModifier):
                return Controlled(base, values, not inverted)
            return Controlled(base, _values(last) + values, inverted)
    elif isinstance(operation, ControlledGate) and _has_no_ancillas(operation):
        if not _is_its_base_controlled(operation):
            return Controlled(_ByDefinition(operation), _values(operation))
        base, values, inverted = unwrapped(operation.base_gate)
        return Controlled(base, _values(operation) + values, inverted)
    elif type(operation) is PauliEvolutionGate:
        return _evolution(operation)
    return Controlled(operation)


def _values(controlled: Any) -> tuple[int, ...]:
    return tuple(controlled.ctrl_state >> bit & 1 for bit in range(controlled.num_ctrl_qubits))


def _has_no_ancillas(gate: ControlledGate) -> bool:
    base = gate.base_gate
    return base is not None and gate.num_qubits == gate.num_ctrl_qubits + base.num_qubits


def _is_its_base_controlled(gate: ControlledGate) -> bool:
    """Whether `base_gate` can be trusted. Qiskit itself goes by the definition alone.

    QPY drops an inversion from the base gate, binding parameters does not reach its definition,
    and the U gate under a CU lacks the fourth angle.
    """
    base = gate.base_gate
    unbound = list(base._definition.parameters) if base._definition else []
    return (
        gate.name.count("_dg") == base.name.count("_dg")
        and (not unbound or unbound == list(gate.params))
        and not (isinstance(base, UGate) and len(gate.params) == 4)
    )


class _ByDefinition(NamedTuple):
    """What a controlled gate's definition does to the targets, with the controls set."""

    gate: ControlledGate

    def gates(self) -> Circuit:
        whole, bits = as_circuit(self.gate), list(_values(self.gate))
        count, out = len(bits), Builder(whole.num_qubits - len(bits))
        for kind, target, control, angle in whole.rows():
            if kind == CZ and target < control:
                target, control = control, target
            if 0 <= control < count:
                if not bits[control]:
                    continue
                kind, control = kind - CX + X, -1
            if target >= count:
                out.add(kind, target - count, max(control - count, -1), angle)
            elif kind == X:
                bits[target] ^= 1
            elif kind in (RZ, Z):
                out.phase += (bits[target] - 0.5) * angle if kind == RZ else bits[target] * math.pi
            else:
                raise QmslaError("Its definition hides what it controls. Use annotated=True.")
        gates = out.build()
        return merge_pairs(replace(gates, phase=gates.phase + whole.phase))


def _evolution(gate: PauliEvolutionGate) -> Controlled:
    """`PauliEvolutionGate.control` puts a projector on the first qubits of every term."""
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    # Another formula may order or draw its terms differently once the projector is gone.
    in_order = isinstance(gate.synthesis, SuzukiTrotter) and gate.synthesis.preserve_order
    if not in_order or not all(isinstance(part, SparseObservable) for part in parts):
        return Controlled(gate)
    listed, values = [part.to_sparse_list() for part in parts], list[int]()
    terms = [dict(zip(qubits, label, strict=True)) for part in listed for label, qubits, _ in part]
    for qubit in range(gate.num_qubits - 1):
        if (letters := {term.get(qubit) for term in terms}) not in ({"0"}, {"1"}):
            break
        values.append(int(letters == {"1"}))
    if not (count := len(values)):
        return Controlled(gate)
    rest = [
        SparseObservable.from_sparse_list(
            [(label[count:], [q - count for q in on[count:]], c) for label, on, c in part],
            gate.num_qubits - count,
        )
        for part in listed
    ]
    operator = rest if isinstance(gate.operator, list) else rest[0]
    base = PauliEvolutionGate(operator, gate.time, synthesis=gate.synthesis)
    return Controlled(base, tuple(values))
