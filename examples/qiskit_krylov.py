"""Krylov diagonalisation of a Heisenberg chain in plain Qiskit. One argument makes it cheaper."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import SuzukiTrotter
from scipy.linalg import eigh, toeplitz

SITES, DIMENSION, STEP = 6, 6, 0.3

pairs = [[i, i + 1] for first in (0, 1) for i in range(first, SITES - 1, 2)]
terms = [(2 * letter, pair, 1.0) for pair in pairs for letter in "XYZ"]
hamiltonian = SparsePauliOp.from_sparse_list(terms, SITES)
# With the test qubit as qubit 0, ⟨A⊗X⟩ + i·⟨A⊗Y⟩ = ⟨ψ|A·U|ψ⟩.
observables = [
    [operator.tensor(SparsePauliOp(axis)) for axis in "XY"]
    for operator in (SparsePauliOp("I" * SITES), hamiltonian)
]


def hadamard_test(power):
    """Return the test of exp(−iHt) on the Néel state, after `power` steps."""
    circuit = QuantumCircuit(1 + SITES)
    circuit.h(0)
    circuit.x(range(1, 1 + SITES, 2))
    if power:
        formula = SuzukiTrotter(order=2, reps=3 * power)
        evolution = PauliEvolutionGate(hamiltonian, STEP * power, synthesis=formula)
        circuit.append(evolution.control(1), circuit.qubits)
    return circuit


def ground_energy(circuits):
    results = StatevectorEstimator().run([(each, observables) for each in circuits]).result()
    rows = np.array([result.data.evs @ [1, 1j] for result in results]).T
    overlaps, energies = (toeplitz(row.conj(), row) for row in rows)
    weights, vectors = eigh(overlaps)
    kept = weights > 0.02  # the other directions hold little but the product formula's error
    basis = vectors[:, kept] / np.sqrt(weights[kept])
    return eigh(basis.conj().T @ energies @ basis)[0][0]


tests = [hadamard_test(power) for power in range(DIMENSION)]
for name, argument in (("Qiskit", {}), ("qmsla", {"init_method": "qmsla"})):
    circuits = [transpile(test, basis_gates=["cx", "u"], **argument) for test in tests]
    longest = circuits[-1].count_ops()["cx"]
    print(f"{name:6}  ground energy {ground_energy(circuits):.3f}, longest circuit {longest} CX")
print(f"NumPy   ground energy {np.linalg.eigvalsh(hamiltonian.to_matrix())[0]:.3f}, exact")
