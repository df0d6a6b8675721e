import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, random_pauli_list

from judges import assert_block_encoding, cost_of


def xyz(sites, *, ring=False, reach=1, disorder=0):
    bonds = [[i, (i + reach) % sites] for i in range(sites if ring else sites - reach)]
    terms = [(p + p, bond, c) for p, c in zip("XYZ", (1, 0.8, -0.6), strict=True) for bond in bonds]
    terms += [
        (p, [i], c) for p, c in zip("XYZ", (0.3, -0.2, 0.5), strict=True) for i in range(sites)
    ]
    h = SparsePauliOp.from_sparse_list(terms, sites)
    h.coeffs += disorder * np.random.default_rng(0).normal(size=len(h))
    return h


@pytest.mark.parametrize(
    "h",
    [
        xyz(6),
        xyz(7, ring=True, disorder=1j),
        xyz(7, ring=True, reach=3) + SparsePauliOp(["I" * 7, "XYZIZYX"]),
        SparsePauliOp(random_pauli_list(4, 37, seed=1), np.arange(1, 38)).simplify(),
    ],
)
def test_the_block_is_the_sum(h):
    alpha = assert_block_encoding(h, h.to_matrix())[2]
    assert alpha == pytest.approx(np.abs(h.coeffs).sum())


@pytest.mark.parametrize(("disorder", "most"), [(0, 350), (1, 430)])
def test_a_chain_pays_for_its_sites_and_not_its_terms(disorder, most):
    assert cost_of(xyz(16, disorder=disorder))[0] <= most
