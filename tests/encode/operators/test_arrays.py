import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from judges import assert_block_encoding, cost_of, random_matrix
from qmsla_qir.encode.operators.columns import Columns


@pytest.mark.parametrize("trie", [False, True])
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(
    ("shape", "filled"), [((7, 7), 0.3), ((3, 6), 0.5), ((5, 2), 1), ((8, 8), 1)]
)
def test_any_array(shape, filled, real, trie, monkeypatch):
    monkeypatch.setattr(Columns, "dense_cost", 10**6 * trie)
    rng = np.random.default_rng(3)
    a = random_matrix(rng, *shape, real) * (rng.random(shape) < filled)
    sums = np.sqrt(np.abs(a).sum(0).max() * np.abs(a).sum(1).max())
    assert assert_block_encoding(a, a)[2] <= min(np.linalg.norm(a), sums) * (1 + 1e-12)


def test_a_diagonal_takes_one_flag():
    a = np.diag([1j, -2, 0, 0.5, 1e-9, 1])
    assert assert_block_encoding(a, a) == (16, 4, pytest.approx(2))


def test_weights_bring_a_stars_alpha_from_its_degree_to_its_norm():
    star = np.zeros((10, 10))
    star[0, 1:] = star[1:, 0] = 1
    star = np.pad(star, (0, 6)) + np.diag([0] * 10 + [1] * 6)
    assert_allclose(assert_block_encoding(star, star)[2], 3)


def test_a_huge_sparse_array_pays_for_its_non_zeros():
    rows, cols = np.random.default_rng(0).integers(2**40, size=(2, 100))
    gates, _, alpha = cost_of(scipy.sparse.coo_array((np.ones(100), (rows, cols)), (2**40,) * 2))
    assert (gates < 100 * 70, alpha) == (True, pytest.approx(1))
