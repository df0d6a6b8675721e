import numpy as np
import pytest
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator

import qmsla_qir as qmsla
from qmsla_qir.circuit.qiskit_io import from_qiskit
from qmsla_qir.circuit.statevector import fuse
from qmsla_qir.simulate.factors.dense import apply_groups, grouped


@pytest.mark.parametrize("seed", range(3))
def test_groups_give_qiskits_unitary(seed):
    circuit = random_circuit(8, 12, seed=seed)
    gates = from_qiskit(circuit)
    groups = list(grouped(fuse(gates)))
    assert 5 * len(groups) < sum(len(group.steps) for group in groups)
    found = apply_groups(groups, 8, np.eye(256)[:, :5]) * np.exp(1j * gates.phase)
    np.testing.assert_allclose(found, Operator(circuit).data[:, :5], atol=1e-10)


def test_the_ring_simulator_on_a_unitary_that_is_large_enough_to_group():
    circuit = random_circuit(9, 8, seed=4)
    result = qmsla.run(qmsla.trace([qmsla.matrix(circuit)]), backend="ring", shots=10**17, seed=1)
    assert result.value == pytest.approx(np.trace(Operator(circuit).data), abs=2e-5)
