"""Pauli sums in the Bell basis, and walks by the recurrence."""

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval
from qiskit.quantum_info import SparsePauliOp

import qmsla_qir as qmsla
from judges import file_value, random_matrix
from qmsla_qir.algebra.state import MatrixState
from qmsla_qir.algebra.walk import chebyshev
from qmsla_qir.circuit.gates import RZ, Circuit, join
from qmsla_qir.estimate.exact import exact_value
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.simulate.ring import RingBackend


def value(program):
    return exact_value(program._compiled, RingBackend())


def ising(size):
    bonds = [("ZZ", [site, site + 1], 1) for site in range(size - 1)]
    return SparsePauliOp.from_sparse_list(bonds + [("X", [s], 0.7) for s in range(size)], size)


def normalised_trace(*sums):
    product = sums[0]
    for factor in sums[1:]:
        product = product.dot(factor).simplify()
    return product.coeffs[~(product.paulis.x | product.paulis.z).any(axis=1)].sum()


def test_the_fourth_moment_of_50_spins():
    square = ising(50).dot(ising(50)).simplify()
    program = qmsla.compile("ntr(H^4)", {"H": ising(50)}, test="hadamard")
    assert value(program) == pytest.approx(np.sum(square.coeffs**2), rel=1e-10)


@pytest.mark.parametrize("placement", ["state", "bond"])
@pytest.mark.parametrize("test", ["overlap", "swap"])
def test_complex_sums_on_40_qubits_with_their_transposes(placement, test):
    rng = np.random.default_rng(4)
    a, b = (
        SparsePauliOp(["".join(rng.choice([*"IXYZ"], 40)) for _ in range(5)], weights)
        for weights in random_matrix(rng, 2, 5)
    )
    options = {"placement": placement, "test": test}
    program = qmsla.compile("ntr(A B.T A.H B)", {"A": a, "B": b}, **options)
    expected = normalised_trace(a, b.transpose(), a.adjoint(), b)
    assert value(program) == pytest.approx(abs(expected) if test == "swap" else expected, rel=1e-8)


def walk(matrix, degree):
    a = qmsla.encode(matrix).expression
    return MatrixState(chebyshev(a, degree)), float(a.block_encoding.alpha)


def hermitian(size):
    a = random_matrix(np.random.default_rng(size), size, size)
    return a + a.conj().T


@pytest.mark.parametrize("degree", [2, 3, 4, 9, 30])
@pytest.mark.parametrize("matrix", [hermitian(4), hermitian(3), ising(5)], ids=["4", "3", "ising"])
def test_a_walk_gives_the_chebyshev_polynomial(matrix, degree):
    step, alpha = walk(matrix, degree)
    values, vectors = np.linalg.eigh(getattr(matrix, "to_matrix", lambda: matrix)())
    expected = vectors * chebval(values / alpha, [0] * degree + [1]) @ vectors.conj().T
    other = random_matrix(np.random.default_rng(1), *expected.shape)
    program = qmsla.trace([step], part="both")
    simulator = RingBackend()
    assert exact_value(program._compiled, simulator) == pytest.approx(np.trace(expected), abs=1e-9)
    assert [each.deepest for each in simulator._store._walks.values()] == [degree]
    assert value(qmsla.trace([step, other])) == pytest.approx(np.trace(expected @ other), abs=1e-9)


def test_a_walk_on_30_qubits_stays_in_pauli_strings():
    step, alpha = walk(h := ising(30), 4)
    square = h.dot(h).simplify() / alpha**2
    expected = 8 * np.sum(square.coeffs**2) - 8 * np.sum((h.coeffs / alpha) ** 2) + 1
    assert value(qmsla.trace([step])) == pytest.approx(expected * 2**30, rel=1e-9)


def test_gates_that_are_no_reflection_get_no_recurrence():
    """Every reflection is edited alike, so the blocks still repeat."""
    program = qmsla.trace([walk(hermitian(2), 3)[0]], part="real")
    blocks = program._compiled.blocks
    [factor] = [f for f in program._compiled.manifest.factors if f.role.startswith("apply")]
    own = [b.gates for b in blocks if b.factor == program._compiled.manifest.factors.index(factor)]
    between = own[len(own) // 3]
    assert sum(gates is between for gates in own) == 2
    edited = join(between.num_qubits, [between, Circuit.of(0, [RZ], factor.flags[:1], [-1], [0.8])])
    changed = [b._replace(gates=edited) if b.gates is between else b for b in blocks]
    wrong = qmsla.Program(Compiled.of(program._compiled.manifest, changed))
    assert abs(value(wrong) - value(program)) > 0.01
    assert value(wrong) == pytest.approx(file_value(wrong), abs=1e-6)
