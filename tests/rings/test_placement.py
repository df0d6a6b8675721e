import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from qiskit.quantum_info import SparsePauliOp

import qmsla_qir as qmsla
from judges import file_value, random_chain, trace_of


def cost(program):
    return program.two_qubit_gates * program.scale**2


def roles(program):
    return [factor["role"].partition("_")[0] for factor in program.manifest["factors"]]


@pytest.mark.parametrize("sizes", [[3, 3], [2, 3], [2, 4, 2], [3, 1, 2, 2]])
def test_arrays_on_bonds_through_aer(sizes):
    chain = random_chain(np.random.default_rng(1), sizes)
    program = qmsla.trace(chain, placement="bond")
    assert roles(program).count("apply") >= 2
    assert_allclose(file_value(program), trace_of(chain), atol=1e-9)


def test_a_long_ring_keeps_two_states():
    a = sp.random_array((12, 12), density=0.25, rng=1).toarray() * (1 + 1j)
    programs = {p: qmsla.trace([a, a.T] * 3, placement=p) for p in ("auto", "state", "bond")}
    assert roles(programs["auto"]).count("apply") == 4
    assert cost(programs["auto"]) < min(cost(programs["state"]), cost(programs["bond"])) / 10
    result = qmsla.run(programs["auto"], shots=10**16, seed=1)
    assert_allclose(result.value, trace_of([a, a.T] * 3), rtol=1e-5)


def test_pauli_leaves_the_arrays_as_states():
    a, h = np.eye(4, k=1) + np.eye(4), SparsePauliOp(["XZ", "ZI"])
    assert roles(qmsla.trace([a, h, a, a, a], placement="pauli")).count("apply") == 1


def test_a_large_stencil_in_a_sparse_matrix_is_not_encoded_by_entries():
    a = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(2**14,) * 2)
    assert qmsla.trace([a, a]).two_qubit_gates < 600


@pytest.mark.parametrize(
    ("name", "most", "walks"),
    [("karate.mtx", 1.58e11 / 8, 270), ("football.txt", 5.23e15 / 300, 4860)],
)
def test_triangles(samples, name, most, walks):
    program = qmsla.trace([qmsla.read(samples.parent / "data" / "graphs" / name)] * 3)
    assert cost(program) < most
    if walks < 1000:
        assert_allclose(qmsla.run(program, shots=10**15, seed=1).value, walks, rtol=1e-5)
