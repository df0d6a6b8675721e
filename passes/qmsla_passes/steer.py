"""Replacing a controlled state preparation by its steered form, where that provably is the same."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, Barrier, Delay, Qubit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.exceptions import QiskitError
from qiskit.transpiler import TransformationPass

from qmsla_passes.controls import ZeroTracker, unwrapped
from qmsla_passes.preparations import Preparation, preparation_in
from qmsla_passes.states import CheckedPass, pass_errors
from qmsla_qir import QmslaError
from qmsla_qir.arguments import checked
from qmsla_qir.circuit.gates import CZ, Circuit

_Steerable = tuple[DAGOpNode, Circuit, tuple[int, ...]]  # a gate, its steered form, its controls


class SteerControlledPreparation(CheckedPass, TransformationPass):  # type: ignore[misc]
    """Steer each controlled `StatePreparation` or `MatrixStateGate`, or its inverse.

    A steered gate runs U uncontrolled, and is idle on |0…0⟩ alone. So a gate is replaced only if
    its targets are provably |0…0⟩ wherever its controls are not set: on fresh qubits, or after
    other gates under the same controls, as in a Hadamard test.

    The state is kept, with its phase. The one exception is a circuit that measures, but never
    uses a gate's targets again: these may end in another state, which no outcome depends on.

    Args:
        qubits_initially_zero: Whether the circuit starts in |0…0⟩, as in `transpile`.
        optimization_level: Where the states are barely entangled, Qiskit's own form may be the
            cheaper. Both are then lowered at this level, and the cheaper one is kept.
    """

    @checked
    def __init__(self, *, qubits_initially_zero: bool = True, optimization_level: int = 2) -> None:
        super().__init__()
        if optimization_level not in range(4):
            raise QmslaError("optimization_level= is out of range. Give 0, 1, 2 or 3.")
        self.qubits_initially_zero = qubits_initially_zero
        self.optimization_level = optimization_level

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        with pass_errors(self.name()):
            found = list(self._steerable(dag))
        if not found:
            return dag
        original = None if _surely_pays(found) else dag_to_circuit(dag)
        for node, steered, values in found:
            circuit = _with_controls(steered, values)
            dag.substitute_node_with_dag(node, circuit_to_dag(circuit, copy_operations=False))
        if original is not None and self._cx(original) < self._cx(dag_to_circuit(dag)):
            return circuit_to_dag(original, copy_operations=False)
        return dag

    def _cx(self, circuit: QuantumCircuit) -> float:
        """Return the CX count that Qiskit reaches, or infinity if it cannot lower the circuit."""
        try:
            lowered = transpile(
                circuit,
                basis_gates=["cx", "u", *CONTROL_FLOW_OP_NAMES],
                optimization_level=self.optimization_level,
                qubits_initially_zero=self.qubits_initially_zero,
                seed_transpiler=0,
            )
        except (QiskitError, ValueError):
            return math.inf
        return int(lowered.count_ops().get("cx", 0))

    def _steerable(self, dag: DAGCircuit) -> Iterator[_Steerable]:
        found = {
            node: preparation
            for node in dag.op_nodes()
            if not node.is_standard_gate() and (preparation := preparation_in(unwrapped(node.op)))
        }
        if not any(unwrapped(node.op).values for node in found):
            return
        directions = {(each.key, each.inverted) for each in found.values()}
        measures = bool(dag.named_nodes("measure"))
        tracker = ZeroTracker(dag.qubits if self.qubits_initially_zero else ())
        for node in dag.topological_op_nodes():
            controlled = unwrapped(node.op)
            values, targets = controlled.values, node.qargs[len(controlled.values) :]
            condition = frozenset(zip(node.qargs, values, strict=False))
            if values and node in found and tracker.is_zero_outside(targets, condition):
                preparation = found[node]
                steered = _steered(
                    preparation,
                    fresh=tracker.fresh.issuperset(targets),
                    unseen=measures and _is_last_use(dag, node, targets),
                    undone=(preparation.key, not preparation.inverted) in directions,
                )
                yield node, steered, values
            tracker.follow(node, controlled)


def _surely_pays(found: Sequence[_Steerable]) -> bool:
    """Whether the CX that escape control, six or more apiece, outnumber what steering adds."""
    escaped = added = 0
    for _, steered, values in found:
        switched = int(np.count_nonzero(steered.control == steered.num_qubits - 1))
        escaped += steered.two_qubit_gates - switched
        added += (switched + 1) * len(values) ** 2
    return escaped > added


def _steered(preparation: Preparation, *, fresh: bool, unseen: bool, undone: bool) -> Circuit:
    """Return the cheapest steered form that keeps as much of the unitary U as can matter.

    U on fresh targets shows only U|0…0⟩, and U† on targets never seen again only ⟨0…0|U†. If the
    targets are both, only ⟨0…0|U|0…0⟩ shows. A gate whose inverse is in the circuit too keeps its
    definition, so that the two still cancel.
    """
    one_end = unseen if preparation.inverted else fresh
    if undone:
        steered = preparation.steered_definition()
    elif (fresh and unseen) or (one_end and not preparation.has_flags):
        steered = preparation.steered_state()
    else:
        steered = preparation.steered_unitary()
    return steered.inverse() if preparation.inverted else steered


def _is_last_use(dag: DAGCircuit, node: DAGOpNode, targets: Sequence[Qubit]) -> bool:
    for qubit in targets:
        uses = dag.nodes_on_wire(qubit, only_ops=True)
        if [use for use in uses if not isinstance(use.op, Barrier | Delay)][-1] != node:
            return False
    return True


def _with_controls(steered: Circuit, values: Sequence[int]) -> QuantumCircuit:
    """Return the gates on controls, then targets, with the switch on where those have `values`."""
    count, switch = len(values), steered.num_qubits - 1
    circuit = QuantumCircuit(count + switch)
    controls, targets = circuit.qubits[:count], circuit.qubits[count:]
    opened = QuantumCircuit(circuit.qubits)
    for control in (c for c, value in zip(controls, values, strict=True) if not value):
        opened.x(control)
    if count == 1:
        circuit.compose(steered.to_qiskit(), [*targets, *controls], inplace=True, copy=False)
    else:
        _add_under_several(circuit, steered, controls, targets)
    return opened.compose(circuit).compose(opened)


def _add_under_several(
    circuit: QuantumCircuit, steered: Circuit, controls: list[Qubit], targets: list[Qubit]
) -> None:
    """Add the gates with the AND of the controls in place of the switch, which only RZ acts on."""
    switch = len(targets)
    turns = steered.target == switch
    angle: Any = sum(steered.angle[turns].tolist())
    circuit.global_phase += steered.phase - angle / 2
    if angle != 0:
        circuit.mcp(angle, controls[:-1], controls[-1])
    rest, start = replace(steered[~turns], num_qubits=switch), 0
    for stop in [*np.flatnonzero(rest.control == switch).tolist(), len(rest)]:
        circuit.compose(rest[start:stop].to_qiskit(), targets, inplace=True, copy=False)
        if stop < len(rest):
            target = targets[rest.target[stop]]
            if rest.kind[stop] == CZ:
                circuit.mcp(np.pi, controls, target)
            else:
                circuit.mcx(controls, target)
        start = stop + 1
