import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose
from qiskit import qasm3

import qmsla_qir as qmsla
from judges import (
    amplitudes,
    file_amplitudes,
    file_value,
    opaque,
    random_chain,
    random_matrix,
    trace_of,
)


def seeded_chain(count):
    rng = np.random.default_rng(count)
    return random_chain(rng, rng.integers(1, 6 if count < 6 else 4, count).clip(2 - count // 6))


def overlap_of(psi, phi):
    return np.vdot(*(amplitudes(state.to_qiskit()) * state.scale for state in (psi, phi)))


@pytest.mark.parametrize("count", range(1, 11))
def test_chains_match_numpy(count):
    chain = seeded_chain(count)
    bare = qmsla.trace(chain, test="overlap", measure=False)
    close = {"desired": trace_of(chain), "rtol": 0, "atol": 1e-12 * bare.scale}
    assert_allclose(amplitudes(qasm3.loads(bare.to_qasm3()))[0] * bare.scale, **close)
    assert_allclose(file_value(qmsla.trace(chain)), **close)
    assert_allclose(overlap_of(*qmsla.mv_trace_prep(chain)), **close)
    bonds = [(len(a) - 1).bit_length() for a in chain]
    assert qmsla.trace(chain, test="overlap", placement="state").num_qubits == sum(
        bonds
    ) + count % 2 * min(bonds)


@pytest.mark.parametrize("count", range(1, 11))
def test_chains_match_numpy_in_a_qir_simulator(count):
    chain = [
        a + 2
        for a in random_chain(
            np.random.default_rng(count),
            [2, 1, 2, 2, 1][: count % 5] + [2, 1, 2, 1, 2] * (count // 5),
        )
    ]
    result = qmsla.run(qmsla.trace(chain), backend="qir", shots=900, seed=1)
    assert abs(result.value - trace_of(chain)) < 3 * result.stderr < abs(trace_of(chain))


def papers_mv_trace_prep(chain):
    """MVTracePrep as the paper composes it, with its formula corrected (see docs/paper.md)."""
    a, pivot = dict(enumerate(map(qmsla.encode, chain), 1)), len(chain) // 2 + 1
    f = {pivot % 2: a[pivot]}
    for step in range(1, pivot - 1):
        pair = qmsla.kronecker(a[pivot - step], qmsla.transpose(a[pivot + step]))
        parity = (pivot - step) % 2
        f[parity] = qmsla.kronecker(pair, qmsla.rvec(f[parity])) if parity in f else pair
    psi = qmsla.vec(qmsla.conjugate(a[1]))
    if len(chain) == 2:
        return psi, qmsla.vec(qmsla.transpose(a[2]))
    return psi, qmsla.matrix_vec(f[0], qmsla.vec(qmsla.transpose(f[1])))


@pytest.mark.parametrize("count", [2, 4, 6, 8, 10])
def test_the_papers_steps_give_the_rings_overlap(count):
    chain = random_chain(np.random.default_rng(count), [2, 4, 2, 2, 4, 2, 2, 2, 4, 2][:count])
    steps, ring = (
        qmsla.overlap(*papers_mv_trace_prep(chain)),
        qmsla.overlap(*qmsla.mv_trace_prep(chain)),
    )
    for state in (steps, ring):
        assert_allclose(amplitudes(state.to_qiskit())[0] * state.scale, trace_of(chain), rtol=1e-10)
    assert steps.num_qubits == ring.num_qubits
    assert qmsla.prepare(steps).two_qubit_gates == qmsla.prepare(ring).two_qubit_gates


@pytest.mark.parametrize(
    ("chain", "value"),
    [
        ([[[-1], [0]], [[1, 0]]], -1),
        ([[[1j, 0], [0, 0]], np.eye(2)], 1j),
        ([[[1, 2]], [[3], [4]]], 11),
        ([[[2]], [[-3]]], -6),
        ([np.array([[1, 2], [3, 4]]) * factor for factor in (1e200, 1e200, 1e-200, 1e-200)], 833),
    ],
)
def test_small_hard_cases(chain, value):
    bare = qmsla.trace(chain, test="overlap", measure=False)
    assert_allclose(file_amplitudes(bare)[0] * bare.scale, value)
    assert_allclose(file_value(qmsla.trace(chain)), value)


@pytest.mark.parametrize("form", [qmsla.encode, opaque])
def test_padding_lines_up_after_a_kronecker_product(form):
    rng = np.random.default_rng(1)
    a, b, c = (random_matrix(rng, n, n) for n in (3, 3, 9))
    program = qmsla.trace([qmsla.kronecker(a, b), form(c)])
    assert_allclose(file_value(program), np.trace(np.kron(a, b) @ c))


@pytest.mark.parametrize(
    ("size", "real", "most"), [(4, True, 56), (4, False, 60), (16, True, 568), (16, False, 1020)]
)
def test_cost_of_four_dense_matrices(size, real, most):
    program = qmsla.trace(random_chain(np.random.default_rng(0), [size] * 4, real), part="real")
    assert program.to_qiskit().num_nonlocal_gates() == program.two_qubit_gates <= most


@pytest.mark.parametrize("real", [True, False])
def test_cost_of_four_matrices_of_rank_one(real):
    rng = np.random.default_rng(0)
    chain = [np.outer(*random_matrix(rng, 2, 32, real)) for _ in range(4)]
    assert qmsla.trace(chain).two_qubit_gates <= 250


def test_a_product_joins_the_ring_and_a_sum_of_products_is_one_program():
    chain = random_chain(np.random.default_rng(2), [2] * 4)
    a, b, c, d = map(opaque, chain)
    roles = {r["role"] for r in qmsla.trace([a @ b, (c @ d).T]).manifest["registers"]}
    assert roles == {"test", "axis", "bond"}
    program = qmsla.trace([a @ b - 2j * (c @ d)])
    assert program.manifest["expression"] == "tr(A*A) + (0-2j)*tr(A*A)"
    assert_allclose(file_value(program), trace_of(chain[:2]) - 2j * trace_of(chain[2:]))


@pytest.mark.parametrize(("name", "gain"), [("west0067", 1.84), ("pores_1", 2.57)])
def test_balancing_real_matrices(data, name, gain):
    a = scipy.io.mmread(data / "matrices" / f"{name}.mtx").toarray()
    program = qmsla.trace([a] * 4, balance=True, encoder="tree")
    assert np.linalg.norm(a) ** 4 / program.scale >= gain
    result = qmsla.run(program, shots=10**18, seed=1)
    assert abs(result.value - trace_of([a] * 4)) < 4 * result.stderr


@pytest.mark.parametrize("count", [2, 3])
def test_balancing_keeps_the_trace(count):
    rng = np.random.default_rng(4)
    chain = [
        a * np.exp(2 * rng.normal(size=a.shape[1])) for a in random_chain(rng, [3, 4, 2][:count])
    ]
    chain[0][1] = 0
    program = qmsla.trace(chain, balance=True)
    assert program.scale < qmsla.trace(chain).scale / 1.2
    assert_allclose(file_value(program), trace_of(chain))


@pytest.mark.parametrize("number", [1e200, 1e-200])
def test_coefficients_never_overflow_or_vanish_unnoticed(number):
    a = qmsla.encode(np.array([[1, 2], [3, 4]]) / number)
    assert_allclose(file_value(qmsla.trace([number * a] * 2)), 29)
    with pytest.raises(qmsla.QmslaError, match="range of a float"):
        qmsla.trace([number * (a @ a)] * 2)


def test_a_balanced_array_keeps_its_norm_in_a_neighbours_layout():
    rng = np.random.default_rng(5)
    a, b, c, d = (random_matrix(rng, *shape) for shape in [(1, 2), (2, 3), (6, 2), (2, 2)])
    program = qmsla.trace([qmsla.kronecker(a, b), c, d], balance=True)
    assert_allclose(file_value(program), np.trace(np.kron(a, b) @ c @ d))


@pytest.mark.parametrize(
    ("chain", "message"),
    [
        ([np.ones((2, 4)), np.ones((3, 2))], "A2 has 3 rows, but A1 before it has 4 columns"),
        ([np.ones((2, 4))], "square product"),
        ([], "empty"),
        (np.eye(2), r"Write \[A\]"),
        ([np.eye(2) * 1e200] * 2, r"2.00e\+400"),
        ([np.eye(2) * 1e-200] * 2, "2.00e-400"),
    ],
)
def test_bad_chains(chain, message):
    with pytest.raises(qmsla.QmslaError, match=message):
        qmsla.trace(chain)
