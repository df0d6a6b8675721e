"""An out-of-time-order correlator of a kicked Ising chain, from a Qiskit circuit."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparsePauliOp

import qmsla_qir as qmsla

step = QuantumCircuit(10)
step.rx(0.6, range(10))
for site in [*range(0, 9, 2), *range(1, 9, 2)]:
    step.rzz(0.5, site, site + 1)

text = "U = unitary(C)^4; V = U.H pauli(X6) U; Z = pauli(Z4); ntr(Z V.H Z V)"
program = qmsla.compile(text, {"C": step})
result = qmsla.run(program, error=0.01, confidence=0.999, seed=1)

u = np.linalg.matrix_power(Operator(step).data, 4)
x, z = (SparsePauliOp.from_sparse_list([(*p, 1)], 10).to_matrix() for p in [("X", [6]), ("Z", [4])])
v = u.conj().T @ x @ u
exact = np.trace(z @ v.conj().T @ z @ v).real / 2**10

by_hand = 2 * 4 * 2 * step.num_nonlocal_gates()  # U and U†, of four steps, at two CX a rotation
print(f"A correlator of 10 spins, whose echo has {by_hand} two-qubit gates as it is written.")
print(f"A circuit of {program.num_qubits} qubits and {program.two_qubit_gates} two-qubit gates,")
print(f"simulated for {result.shots:,} shots, gives")
print(f"  {result.value.real:.3f} ± {result.stderr:.3f}. NumPy gives {exact:.3f}.")
assert abs(result.value - exact) < 0.01
