import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import qmsla_qir as qmsla
from judges import amplitudes, assert_state, random_matrix
from qmsla_qir.encode.states import sparse
from qmsla_qir.encode.states.amplitudes import Amplitudes, Request
from qmsla_qir.encode.states.choose import ENCODERS, choose

RNG = np.random.default_rng(5)
STEPS = np.arange(8)
THREE = np.zeros((8, 8), complex)
THREE[1, 0], THREE[5, 3], THREE[2, 6] = 1 - 2j, -1j, -3
HARD = {
    "kernel": np.exp(-((STEPS[:, None] - STEPS) ** 2) / 0.18),
    "underflow": np.array([[1, 1e-310], [2, 3e-310]]),
    "huge": np.array([[1, 2], [3, 4]]) * 1e200,
    "tiny": np.array([[1, 2], [3, 4]]) * 1e-200,
    "sign": np.array([[-1], [0]]),
    "phase": np.array([[1j, 0], [0, 0]]),
    "uint8": np.array([[100, 20], [30, 120]], np.uint8),
    "float32": np.array([[0.1, 0.2], [0.3, 0.7]], np.float32),
    "empty blocks": THREE,
    **{f"near {d}": scipy.linalg.hadamard(4) * (1 + d * STEPS[:4]) for d in (1e-4, 1e-6, 1e-8)},
    "number": np.array([[-3]]),
    "padded": RNG.normal(size=(3, 5)),
}


def assert_exact(matrix, encoder):
    """Check the plain circuit and both branches of the steered one, in the 2-norm."""
    state = qmsla.encode(matrix, encoder=encoder)
    padded = np.zeros([1 << (n - 1).bit_length() for n in state.shape], complex)
    padded[: state.shape[0], : state.shape[1]] = matrix
    wanted = padded.ravel("F") / state.scale
    assert np.linalg.norm(amplitudes(state.to_qiskit())[: wanted.size] - wanted) < 1e-12
    steered = choose(
        Amplitudes.from_dense(wanted, len(state.expression.state.row.wires)), encoder, True
    ).circuit
    both = steered.to_qiskit().copy_empty_like()
    both.h(-1)
    both.global_phase = 0
    found = amplitudes(both.compose(steered.to_qiskit())) * 2**0.5
    assert np.linalg.norm(found - np.r_[np.eye(wanted.size)[0], wanted]) < 1e-12


@pytest.mark.parametrize("encoder", ["auto", *ENCODERS])
@pytest.mark.parametrize("name", HARD)
def test_hard_inputs_are_exact(name, encoder):
    if encoder == "fitted" and HARD[name].size > 16:
        pytest.skip("a fit of six qubits takes seconds")
    assert_exact(HARD[name], encoder)
    assert_exact(HARD[name].astype(complex) * (0.6 - 0.8j), encoder)


@pytest.mark.parametrize("encoder", ["auto", "tree", "schmidt"])
@pytest.mark.parametrize("real", [True, False])
def test_errors_do_not_grow_with_size(encoder, real):
    assert_exact(random_matrix(np.random.default_rng(1), 32, 32, real), encoder)


@settings(max_examples=120)
@given(
    seed=st.integers(0, 10**6),
    shape=st.tuples(st.integers(1, 9), st.integers(1, 9)),
    rank=st.integers(1, 9),
    gap=st.sampled_from([0, 1e-15, 1e-12, 1e-9, 1e-6, 0.1]),
    tail=st.sampled_from([0, 1e-15, 1e-13, 1e-10, 1e-7]),
    real=st.booleans(),
    encoder=st.sampled_from(["auto", *ENCODERS]),
)
def test_nearly_degenerate_and_rank_deficient_input(seed, shape, rank, gap, tail, real, encoder):
    shape = np.minimum(shape, 4) if encoder == "fitted" else shape
    u, values, v = np.linalg.svd(random_matrix(np.random.default_rng(seed), *shape, real), False)
    steps = np.arange(len(values))
    assert_exact(u * np.where(steps < rank, 1 + gap * steps, tail) @ v, encoder)


@settings(max_examples=120)
@given(
    seed=st.integers(0, 10**6),
    shape=st.tuples(st.integers(1, 9), st.integers(1, 9)),
    entries=st.lists(st.sampled_from([0, 0, 1, -1, 1j, 2.5, 1e-9, 1e-17]), min_size=1, max_size=5),
    encoder=st.sampled_from(["auto", *(name for name in ENCODERS if name != "fitted")]),
)
def test_few_distinct_entries(seed, shape, entries, encoder):
    matrix = np.random.default_rng(seed).choice(entries, shape)
    matrix[-1, 0] = 1
    assert_exact(matrix, encoder)


def test_the_norm_is_taken_in_double_precision():
    assert_allclose(qmsla.encode(HARD["uint8"]).scale, 25700**0.5)


@pytest.mark.parametrize("steered", [False, True])
@pytest.mark.parametrize("name", ["tree", "quaternion"])
@pytest.mark.parametrize("qubits", [4, 5, 8])
def test_predicted_cost_is_the_cost(name, qubits, steered):
    state = Amplitudes.from_dense(RNG.normal(size=2**qubits))
    [offer] = ENCODERS[name](state, Request(steered, False, True, None))
    assert offer.build().two_qubit_gates == offer.floor


def test_dense_real_matrices_take_half_the_tree_by_default():
    assert qmsla.trace(list(RNG.normal(size=(4, 32, 32)))).two_qubit_gates <= 2120
    assert qmsla.trace([RNG.normal(size=(256, 512)), np.ones((512, 256))]).two_qubit_gates < 66_000


def twenty_entries(rng, real):
    matrix = np.zeros(1024, complex)
    matrix[rng.choice(1024, 20, replace=False)] = random_matrix(rng, 1, 20, real)
    return matrix.reshape(32, 32)


def low_rank(rank):
    return lambda rng, real: random_matrix(rng, 32, rank, real) @ random_matrix(rng, rank, 32, real)


def dense(size):
    return lambda rng, real: random_matrix(rng, size, size, real)


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize(
    ("make", "encoder", "most"),
    [
        (dense(4), "best", 7),
        (dense(8), "auto", 46),
        (dense(32), "best", 900),
        (low_rank(1), "auto", 42),
        (low_rank(2), "auto", 113),
        (twenty_entries, "auto", 175),
        (lambda rng, real: np.diag(random_matrix(rng, 1, 16, real)[0]), "auto", 13),
        (lambda rng, real: np.kron(*(random_matrix(rng, 4, 4, real) for _ in "ab")), "auto", 18),
        (lambda rng, real: np.tile(random_matrix(rng, 4, 4, real), (4, 4)), "auto", 9),
    ],
)
def test_structure_saves_gates(make, encoder, most, real):
    matrix = make(np.random.default_rng(2), real)
    state = qmsla.encode(matrix, encoder=encoder)
    assert qmsla.prepare(state).two_qubit_gates <= most
    assert_state(state, matrix)


@pytest.mark.parametrize("filled", [0.2, 0.7])
def test_merging_part_by_part(filled, monkeypatch):
    monkeypatch.setattr(sparse, "_BATCH", 16)
    assert_exact(random_matrix(RNG, 14, 15) * (RNG.random((14, 15)) < filled), "sparse")


def test_a_huge_sparse_matrix_is_never_made_dense():
    rng = np.random.default_rng(0)
    rows, cols = rng.integers(2**20, size=(2, 300))
    matrix = scipy.sparse.coo_array((random_matrix(rng, 1, 300)[0], (rows, cols)), (2**20,) * 2)
    program = qmsla.trace([matrix, matrix.conj().T])
    assert program.num_qubits == 42
    assert program.two_qubit_gates < 2 * 300 * 40
    result = qmsla.run(program, shots=10**12, seed=1)
    assert_allclose(result.value, np.sum(np.abs(matrix.data) ** 2), rtol=1e-5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([[1, np.nan]], r"nan at \[0, 1\]"),
        (scipy.sparse.coo_array([[0, 0], [np.inf, 0]]), r"inf at \[1, 0\]"),
        ([], "at least one entry"),
        ([[1, 2], [3]], "not a full table"),
        ("A.csv", "qmsla.read"),
        (np.ones((2, 2, 2)), "3 axes"),
    ],
)
def test_bad_matrices(given, message):
    with pytest.raises(qmsla.QmslaError, match=message):
        qmsla.encode(given)
