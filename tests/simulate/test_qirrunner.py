import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import qmsla_qir as qmsla
from judges import trace_of


@pytest.mark.parametrize("seed", range(12))
def test_round_entries_whose_angles_are_half_turns(seed):
    """qirrunner has short cuts for half turns, and takes a wrong one for RX."""
    rng = np.random.default_rng(seed)
    entries = [[1, -1, 0, 1j, -1j], [1, 1, -1, 2]][seed % 2]
    a = rng.choice(entries, (2 + seed % 3, 4))
    chain = [a, a.conj().T * rng.choice([1, 1, 1, entries[-1]], a.T.shape)]
    result = qmsla.run(qmsla.trace(chain), backend="qir", shots=900, seed=1)
    assert abs(result.value - trace_of(chain)) < 4 * result.stderr < abs(trace_of(chain))


def test_a_users_own_half_turn():
    circuit = QuantumCircuit(2)
    circuit.ry(1.2, 0)
    circuit.sx(0)
    circuit.sx(0)
    circuit.ry(1.2, 0)
    other = Statevector(circuit).data.reshape(2, 2).conj()
    result = qmsla.run(qmsla.trace([circuit, other]), backend="qir", shots=900, seed=1)
    assert abs(result.value - 1) < 4 * result.stderr
