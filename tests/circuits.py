"""Circuits that several tests share: random ones in which much can cancel, and one correlator."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator, Pauli

import qmsla_qir as qmsla

GATES = get_standard_gate_name_mapping()
FAMILIES = [
    "h s x y z sx cx cz swap t",
    "rz rx x cz cz rzz cp",
    "u cx rxx ryy rzz",
    "u ry p t sdg cx cy cz ecr iswap rzx crx cu",
]


def random_gates(rng, qubits, count):
    """Return gates of one family, mostly on neighbours, some by angles that make them Clifford."""
    circuit = QuantumCircuit(qubits, global_phase=rng.uniform(-3, 3))
    names = FAMILIES[rng.integers(len(FAMILIES))].split()
    for name in rng.choice(names, count):
        gate, first = GATES[name], rng.integers(qubits)
        angles = [
            rng.uniform(-7, 7) if rng.random() < 0.7 else rng.integers(-4, 5) * np.pi / 2
            for _ in gate.params
        ]
        on = [first, (first + rng.choice([1, -1])) % qubits][: gate.num_qubits]
        circuit.append(gate.base_class(*angles), list(map(int, on)))
    return circuit


def small_correlator(factor=1):
    """Return a direct test, whose coins are measured in mid-circuit, and its value."""
    circuit = QuantumCircuit(3)
    for angle in (0.5, 0.7):
        circuit.rx(angle, range(3))
        circuit.rzz(0.6, 0, 1)
        circuit.cry(0.7, 1, 2)
    u, before, after = Operator(circuit).data, Pauli("IYI").to_matrix(), Pauli("IZI").to_matrix()
    text = "U = unitary(W); c * ntr(pauli(Y1) U.H pauli(Z1) U)"
    value = factor * np.trace(before @ u.conj().T @ after @ u) / 8
    return qmsla.compile(text, {"W": circuit, "c": factor}, test="direct"), value
