import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from qiskit.quantum_info import SparsePauliOp, random_pauli_list, random_unitary

import qmsla_qir as qmsla
from judges import assert_block_encoding, cost_of, opaque, random_matrix


def leaf(rng, rows, cols):
    kind = rng.integers(7) if rows == cols else rng.integers(5, 7)
    if kind < 2:
        terms = {int(k): complex(*rng.normal(size=2)) for k in rng.integers(1 - rows, rows, size=2)}
        shift = [lambda k: np.eye(rows, k=k), lambda k: np.roll(np.eye(rows), k, 1)][kind]
        return qmsla.banded(terms, rows, periodic=kind), sum(c * shift(k) for k, c in terms.items())
    if kind == 2:
        return qmsla.identity(rows), np.eye(rows)
    if kind == 3 and rows in (2, 4):
        h = SparsePauliOp(random_pauli_list(rows // 2, 3, seed=rng), [1, 2, 4])
        return qmsla.encode(h), h.to_matrix()
    if kind == 4 and rows > 1:
        u = random_unitary(rows, seed=rng).data
        return qmsla.matrix(u), u
    a = random_matrix(rng, rows, cols) * (rng.random((rows, cols)) < 0.6)
    a[0, -1] = 1j
    return (opaque(a) if kind == 5 and a.size < 7 else qmsla.encode(a)), a


def composition(rng, rows, cols, depth):
    if not depth:
        return leaf(rng, rows, cols)
    kind, inner = rng.integers(4), int(rng.integers(1, 6))
    m, n = (int(rng.choice([d for d in range(1, 7) if size % d == 0])) for size in (rows, cols))
    shapes = [
        ((rows, cols), (rows, cols)),
        ((rows, inner), (inner, cols)),
        ((m, n), (rows // m, cols // n)),
        ((cols, rows), (1, 1)),
    ][kind]
    (a, x), (b, y) = (composition(rng, *shape, rng.integers(depth)) for shape in shapes)
    if kind == 0:
        return (1 - 2j) * a + b, (1 - 2j) * x + y
    if kind == 1:
        return qmsla.matmul(a, b), x @ y
    return (qmsla.kronecker(a, b), np.kron(x, y)) if kind == 2 else (a.H, x.conj().T)


@settings(max_examples=60)
@given(seed=st.integers(0, 10**6), rows=st.integers(1, 6), square=st.booleans())
def test_random_compositions(seed, rows, square):
    rng = np.random.default_rng(seed)
    a, expected = composition(rng, rows, rows if square else int(rng.integers(1, 7)), 2)
    assume(cost_of(a)[1] <= 16)
    assert_block_encoding(a, expected)


def test_alpha_adds_and_multiplies():
    t, c = qmsla.banded({-1: 1, 1: 2}, 2**20), qmsla.banded({3: 1j, 0: 1}, 2**20, periodic=True)
    h = SparsePauliOp(["XX", "ZI"], [2, 3])
    assert_allclose(cost_of(qmsla.kronecker(qmsla.matmul(t, c) - 2 * c, h))[2], (3 * 2 + 4) * 5)


def test_a_sum_within_a_sum_is_controlled():
    t, c = qmsla.banded({1: 2, -1: 1j}, 2), qmsla.encode(SparsePauliOp(["X", "Y"], [1, -2]))
    x, y = np.array([[0, 2], [1j, 0]]), np.array([[0, 1 + 2j], [1 - 2j, 0]])
    assert_block_encoding(qmsla.matmul(t + c, c) - 1j * t, (x + y) @ y - 1j * x)


@pytest.mark.parametrize("side", [4, 5])
def test_a_walk_on_a_kronecker_sum(side):
    t = np.eye(side, k=1) + np.eye(side, k=-1)
    h, field = qmsla.banded({-1: 1, 1: 1}, side), np.array([[1, 1j, 0], [-1j, 0, 0], [0, 0, 2]])
    a = qmsla.kronecker(h, qmsla.identity(3)) + qmsla.kronecker(qmsla.identity(side), field)
    values = np.linalg.eigvalsh(np.kron(t, np.eye(3)) + np.kron(np.eye(side), field))
    result = qmsla.spectral_sum(a, [1, 0, 2, 1], route="walk", shots=10**15, seed=1)
    assert_allclose(result.value, np.sum(1 + 2 * values**2 + values**3), rtol=1e-5)
