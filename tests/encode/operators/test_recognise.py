from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp

from judges import assert_block_encoding, cost_of
from qmsla_qir.encode.classical import as_dense, as_matrix
from qmsla_qir.encode.matrices import Stencil
from qmsla_qir.encode.operators.recognise import structure_of


def line(size, edge):
    a = sp.eye_array(size, k=1) + sp.eye_array(size, k=-1)
    if edge == "wrap":
        a = a + sp.eye_array(size, k=size - 1) + sp.eye_array(size, k=1 - size)
    return (sp.diags_array(a.sum(axis=1)) if edge == "mirror" else 2 * sp.eye_array(size)) - a


def grid(*axes):
    return reduce(sp.kronsum, (line(*axis) for axis in axes))


def summed(terms):
    return sum(reduce(np.kron, map(as_dense, term)) for term in terms)


STENCILS = {
    "three edges": grid((4, "open"), (5, "wrap"), (6, "mirror")).toarray(),
    "nine points": np.kron(line(6, "open").toarray(), line(5, "wrap") + 1j * np.eye(5)),
    "one-sided": np.eye(9, k=2) * 1j + np.eye(9, k=-1),
}


@pytest.mark.parametrize("name", STENCILS)
@pytest.mark.parametrize("dense", [False, True])
def test_stencils_are_found(name, dense):
    a = STENCILS[name]
    terms = structure_of(as_matrix(a if dense else sp.coo_array(a), "A"))
    assert all(any(isinstance(factor, Stencil) for factor in term) for term in terms)
    np.testing.assert_allclose(summed(terms), a, atol=1e-14)


@pytest.mark.parametrize("name", STENCILS)
def test_no_changed_entry_is_overlooked(name):
    rng = np.random.default_rng(0)
    for _ in range(30):
        a = STENCILS[name] + 0j
        place = rng.choice(np.flatnonzero(a) if rng.random() < 0.7 else a.size)
        a.flat[place] = rng.choice([0, a.flat[place] + 1e-11])
        if terms := structure_of(a):
            np.testing.assert_allclose(summed(terms), a, rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    "a",
    [
        grid((4, "mirror"), (4, "mirror")),
        line(29, "mirror") * 1j,
        line(32, "open") + sp.diags_array(np.sin(np.arange(32))),
        sp.kronsum(line(8, "open").astype(complex), np.array([[1, 2j], [0.5, -1]])),
    ],
)
def test_what_is_found_is_right_in_aer(a):
    assert_block_encoding(a, a.toarray())


@pytest.mark.parametrize("edge", ["open", "wrap", "mirror"])
def test_a_sparse_laplacian_gets_the_small_circuit(edge):
    gates, _, alpha = cost_of(grid((64, edge), (64, edge)))
    assert (gates <= 115, alpha) == (True, pytest.approx(8))
