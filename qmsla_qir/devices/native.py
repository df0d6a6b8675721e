"""A program in an IBM device's own gates, on its own qubits.

Qiskit's optimisation levels 2 and 3 drop small rotations, so only exact passes are used.
"""

from __future__ import annotations

import difflib
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from qmsla_qir.circuit.gates import CX, ECR, MEASURE, NAMES, Builder, Circuit
from qmsla_qir.circuit.qiskit_io import from_qiskit
from qmsla_qir.devices.routing import Routed, final_measurements, route
from qmsla_qir.errors import QmslaError, import_extra
from qmsla_qir.program.assemble import phase_gate
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.interleave import both_orders

_BROKEN = 0.25  # a coupler or a readout with a larger error is avoided


@cache
def fake_device(name: str) -> Any:
    """Return the backend `fake_NAME`, which also stands in for `ibm_NAME`."""
    fake_provider = import_extra("qiskit_ibm_runtime.fake_provider", "ibm", f"The target {name}")
    kinds = {getattr(kind, "backend_name", None): kind for kind in vars(fake_provider).values()}
    twin = "fake_" + name.partition("_")[2]
    if twin not in kinds:
        near = difflib.get_close_matches(twin, [known for known in kinds if known], cutoff=0.85)
        live = "`qmsla submit` fits a program to the live device. " * name.startswith("ibm_")
        raise QmslaError(
            f"qiskit-ibm-runtime has no offline copy of {name}. {live}"
            f"Offline, try {' or '.join(near or ['fake_torino'])}."
        )
    return kinds[twin]()


def foreign_gate(circuit: Circuit, device: Any) -> str | None:
    """Return the first gate that is not in the device's instruction set, in words."""
    if circuit.num_qubits > device.num_qubits:
        return f"qubit {circuit.num_qubits - 1}"
    first = np.where(circuit.is_two_qubit, circuit.control, -1)
    gates = np.unique(np.stack([circuit.kind, first, circuit.target], axis=1), axis=0)
    for kind, control, target in gates.tolist():
        qubits = (control, target) if control >= 0 else (target,)
        if not device.target.instruction_supported(NAMES[kind], qubits):
            return f"{NAMES[kind]} on qubits {list(qubits)}"
    return None


def on_device(program: Compiled, device: Any) -> Compiled:
    """Return the program routed and translated. Its registers say where each qubit ends."""
    manifest, circuit = program.manifest, program.circuit
    gates = set(device.operation_names)
    if not {"rz", "sx"} <= gates or len(gates & set(NAMES[CX : ECR + 1])) > 1:
        raise QmslaError(
            f"{device.name} has the gates {', '.join(sorted(gates))}, and qmsla needs rz, sx and "
            "just one of cx, cz and ecr. Choose a newer device, such as fake_torino."
        )
    couplers = _couplers(device, circuit.num_qubits)
    routes = (route(gates, couplers) for gates in both_orders(circuit, manifest.factors))
    routed = min(routes, key=lambda found: found.circuit.two_qubit_gates)
    routed = _on_best_qubits(routed, device)
    native = _translated(routed, device, manifest.num_bits)
    if gate := foreign_gate(native, device):
        raise QmslaError(f"{device.name} has no {gate}. Choose another device.")
    registers = tuple(
        replace(register, qubits=tuple(routed.ends[wire] for wire in register.qubits))
        for register in manifest.registers
    )
    return Compiled(manifest.of_gates(native, registers), native, source=program.source or program)


def _errors(device: Any, *names: str) -> dict[tuple[int, ...], float]:
    """Return the least error that the device reports for these gates, by their sorted qubits."""
    found: dict[tuple[int, ...], float] = {}
    for name in set(names) & set(device.operation_names):
        for qubits, facts in device.target[name].items():
            if qubits is not None:
                key, error = tuple(sorted(qubits)), getattr(facts, "error", None) or 0.0
                found[key] = min(error, found.get(key, 1.0))
    return found


def _couplers(device: Any, needed: int) -> list[list[int]]:
    """Return each qubit's neighbours in the largest connected part that works, if it suffices."""
    from scipy.sparse.csgraph import connected_components

    pairs, readout = _errors(device, *NAMES[CX : ECR + 1]), _errors(device, "measure")
    for worst in (_BROKEN, 0.99, 1.0):
        joined = np.zeros((device.num_qubits,) * 2, bool)
        for (a, b), error in pairs.items():
            errors = error, readout.get((a,), 0), readout.get((b,), 0)
            joined[a, b] = joined[b, a] = max(errors) <= worst
        parts = connected_components(joined)[1]
        largest = parts == np.bincount(parts).argmax()
        if largest.sum() >= needed:
            return [np.flatnonzero(row & largest).tolist() for row in joined]
    raise QmslaError(
        f"The program needs {needed} connected qubits, but {device.name} has {largest.sum()}. "
        "Use smaller matrices or a larger device."
    )


def _on_best_qubits(routed: Routed, device: Any) -> Routed:
    """Move a routed circuit to the part of the device, of the same shape, with the least error."""
    from rustworkx import PyGraph, vf2_mapping

    circuit = routed.circuit
    pairs, readout = _errors(device, *NAMES[CX : ECR + 1]), _errors(device, "measure")
    two = circuit[circuit.is_two_qubit]
    links, uses = np.unique(np.sort([two.control, two.target], axis=0), axis=1, return_counts=True)
    used = sorted({*routed.ends, *circuit.target.tolist(), *two.control.tolist()})
    measured = circuit.target[circuit.kind == MEASURE].tolist()
    edges = links.T.tolist()

    def loss(to: dict[int, int]) -> float:
        errors = [pairs[min(to[a], to[b]), max(to[a], to[b])] for a, b in edges]
        errors += [readout.get((to[qubit],), 0.0) for qubit in measured]
        times = np.r_[uses, np.ones(len(measured))]
        return float(-times @ np.log1p(-np.minimum(errors, 0.999)))

    whole: Any = PyGraph()
    shape: Any = PyGraph()
    whole.add_nodes_from(range(device.num_qubits))
    whole.add_edges_from_no_data([(a, b) for a, b in pairs])
    shape.add_nodes_from(used)
    shape.add_edges_from_no_data([(used.index(a), used.index(b)) for a, b in edges])
    found = vf2_mapping(
        whole, shape, subgraph=True, induced=False, id_order=False, call_limit=200_000
    )
    places = [{qubit: qubit for qubit in used}]
    for _, match in zip(range(3000), found, strict=False):
        places.append({used[node]: qubit for qubit, node in match.items()})
    best = min(places, key=loss)
    wires = [best.get(qubit, 0) for qubit in range(circuit.num_qubits)]
    return Routed(circuit.on(wires, device.num_qubits), [wires[end] for end in routed.ends])


def _translated(routed: Routed, device: Any, bits: int) -> Circuit:
    """Return the same gates in the device's basis, with the final measurements last."""
    from qiskit import transpile

    circuit = routed.circuit
    gates, measurements = final_measurements(circuit)
    native = transpile(
        gates.to_qiskit(outputs={"c": bits or 1}),
        target=device.target,
        optimization_level=1,
        initial_layout=list(range(circuit.num_qubits)),
        routing_method="none",
        seed_transpiler=0,
    )
    body, out = from_qiskit(native, measured=True, device=True), Builder(circuit.num_qubits)
    if not bits:
        out.extend(phase_gate(body.phase, routed.ends[0]))
    out.extend(body[:])
    out.extend(measurements)
    return out.build()
