"""Random circuits in which much can cancel."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping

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
