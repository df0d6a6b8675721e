import numpy as np
import pytest
from numpy.testing import assert_allclose

import qmsla_qir as qmsla
from judges import assert_block_encoding, assert_state, cost_of, file_value
from qmsla_qir.algebra import lowered

DIAGONALS = {-2: 0.5j, -1: -1, 0: 2, 3: 0.3 - 0.7j}
SECOND = {-1: -1, 0: 2, 1: -1}


def dense(diagonals, size, periodic=False):
    shift = (lambda k: np.roll(np.eye(size), k, 1)) if periodic else lambda k: np.eye(size, k=k)
    return sum(value * shift(k) for k, value in diagonals.items())


def laplacian(side):
    t, one = qmsla.banded(SECOND, side), qmsla.identity(side)
    return qmsla.kronecker(t, one) + qmsla.kronecker(one, t)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("size", [6, 7, 8])
def test_the_block_encoding_and_the_adders_state(size, periodic, monkeypatch):
    monkeypatch.setattr(lowered, "_WRITTEN_OUT", 0)
    a, expected = qmsla.banded(DIAGONALS, size, periodic=periodic), dense(DIAGONALS, size, periodic)
    assert_allclose(assert_block_encoding(a, expected)[2], sum(map(abs, DIAGONALS.values())))
    assert_state(a, expected)


@pytest.mark.parametrize(("size", "diagonals"), [(1, {0: 2j}), (2, SECOND), (3, {-2: 1, 1: 1j})])
def test_diagonals_that_meet_add(size, diagonals):
    a = qmsla.banded(diagonals, size, periodic=True)
    assert_block_encoding(a, dense(diagonals, size, True))
    assert_state(a.H, dense(diagonals, size, True).conj().T)


def test_a_grids_laplacian_is_one_stencil():
    t = dense(SECOND, 3)
    assert_block_encoding(laplacian(3), np.kron(t, np.eye(3)) + np.kron(np.eye(3), t))
    assert cost_of(laplacian(256)) == (144, 28, pytest.approx(8))
    assert cost_of(qmsla.shift(laplacian(256), 4))[2] == pytest.approx(4)


def test_no_array_is_built():
    gates, qubits, alpha = cost_of(qmsla.banded(SECOND, 2**60))
    assert (gates < 10 * 60, qubits, alpha) == (True, 122, pytest.approx(4))
    program = qmsla.compile(f"tr(circulant({10**18 + 1}, -1: 1, 7: 2i)^3)", {})
    assert program.two_qubit_gates < 10_000


@pytest.mark.parametrize("placement", ["state", "bond"])
def test_a_trace_through_aer(placement):
    a = qmsla.banded({-1: 1j, 0: 0.5, 1: 2}, 4)
    expected = np.trace(np.linalg.matrix_power(dense({-1: 1j, 0: 0.5, 1: 2}, 4), 2))
    assert_allclose(file_value(qmsla.trace([a, a], placement=placement)), expected, atol=1e-9)


def test_the_language():
    work = qmsla.compile(
        "T = banded(50, -1: -1, 0: 2, 2: 1/2); tr(T T.H circulant(50, -49: 3))", {}
    )
    t = dense({-1: -1, 0: 2, 2: 0.5}, 50)
    expected = np.trace(t @ t.T @ dense({1: 3}, 50, True))
    assert_allclose(qmsla.run(work, shots=10**16, seed=1).value, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("banded(4, 4: 1)", "offset 4 lies outside a 4×4"),
        ("circulant(4, -4: 1)", "offset -4 lies outside"),
        ("banded(0, 0: 1)", "whole number from 1"),
        ("banded(2.5, 0: 1)", "whole number from 1"),
        ("banded(2^61, 0: 1)", "1 to 2\\^60"),
        ("banded(4, 0.5: 1)", "whole offset"),
        ("banded(4, 1)", "whole offset and a number"),
        ("banded(4, 1: 1, 1: 2)", "comes twice"),
    ],
)
def test_bad_text(text, message):
    with pytest.raises(qmsla.QmslaError, match=message):
        qmsla.compile(f"tr({text})", {})


@pytest.mark.parametrize(
    ("diagonals", "size", "message"),
    [
        ({0: np.nan}, 4, "finite"),
        ({0.5: 1}, 4, "offset"),
        ({0: "1"}, 4, "number"),
        ({}, -1, "rows"),
    ],
)
def test_bad_arguments(diagonals, size, message):
    with pytest.raises(qmsla.QmslaError, match=message):
        qmsla.banded(diagonals, size)
