import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.synthesis import SuzukiTrotter
from scipy.linalg import expm

import qmsla_qir as qmsla
from judges import assert_state, file_value
from qmsla_qir.algebra.evolution import hermitian_terms
from qmsla_qir.encode.formula_error import FormulaError

pytestmark = pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")


def random_sum(seed, qubits=3, terms=9):
    rng = np.random.default_rng(seed)
    labels = ["".join(p) for p in itertools.product("IXYZ", repeat=qubits)]
    labels = [p for p in labels if qubits - p.count("I") <= 2 + seed % 2]
    return SparsePauliOp(list(rng.choice(labels, terms, replace=False)), rng.normal(size=terms))


def chain(qubits, bonds=None):
    bonds = bonds or [*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)]
    terms = [(p, [i, i + 1], c) for i in bonds for p, c in [("XX", 1), ("YY", 1), ("ZZ", 0.5)]]
    return SparsePauliOp.from_sparse_list(terms, qubits)


def qiskits(h, time, steps, order=2):
    circuit = QuantumCircuit(h.num_qubits)
    gate = PauliEvolutionGate(h, time, synthesis=SuzukiTrotter(order=order, reps=steps))
    circuit.append(gate, circuit.qubits)
    return Operator(circuit.decompose()).data


def ours(h, *arguments, **options):
    return qmsla.to_block_encoding(qmsla.evolve(h, *arguments, **options)).circuit


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("seed", range(8))
def test_steps_give_qiskits_formula_with_its_phase(seed, order):
    h = random_sum(seed, terms=3 + 2 * seed)
    assert_allclose(Operator(ours(h, -0.7, 2, order=order)), qiskits(h, -0.7, 2, order), atol=1e-11)


@pytest.mark.parametrize("low", [*itertools.permutations("XYZ")])
def test_three_commuting_terms_on_a_pair_take_three_gates(low):
    for high, size in itertools.product(itertools.permutations("XYZ"), (2, 3)):
        h = SparsePauliOp([a + b for a, b in zip(low, high, strict=True)], [0.3, -0.7, 1.1])[:size]
        circuit = ours(h, 1.0, 5)
        assert circuit.num_nonlocal_gates() == size
        assert_allclose(Operator(circuit), expm(-1j * h.to_matrix()), atol=1e-12)


def test_half_steps_merge():
    assert ours(chain(12), 1.0, 4, order=1).num_nonlocal_gates() == 4 * 11 * 3
    assert ours(chain(12), 1.0, 4).num_nonlocal_gates() == (5 * 6 + 4 * 5) * 3


def test_a_repeated_term_adds_at_its_first_place():
    h = SparsePauliOp(["ZZ", "IX", "II", "ZZ", "YI"], [1, 0.5, 2, -0.3, 0.2])
    merged = SparsePauliOp(["ZZ", "IX", "YI"], [0.7, 0.5, 0.2])
    assert_state(qmsla.evolve(h, 0.9, 2), np.exp(-1.8j) * qiskits(merged, 0.9, 2))


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_hold_and_are_not_far_off(seed, order):
    h = random_sum(seed)
    error = Operator(ours(h, 0.3, 6, order=order)).data - expm(-0.3j * h.to_matrix())
    true = np.linalg.norm(error, 2), np.linalg.norm(error) / 8**0.5
    bounds = FormulaError(*hermitian_terms(qmsla.encode(h).expression), order).bounds(0.3, 6)
    assert true[0] <= bounds[0] and true[1] <= bounds[1]
    assert order == 4 or bounds[1] < 5 * true[1]


def test_a_tolerance_takes_the_frobenius_norm_only_among_unitaries():
    h, circuit, z = chain(4), random_circuit(4, 3, seed=1), SparsePauliOp("IIZI")
    u, exact = qmsla.evolve(h, 1.0, tolerance=0.02), expm(-1j * h.to_matrix())
    moved = exact.conj().T @ z.to_matrix() @ exact
    psi, steps = Statevector(circuit).data, []
    for first, value in [
        (z, np.trace(z.to_matrix() @ moved)),
        (qmsla.density(circuit), psi.conj() @ moved @ psi),
    ]:
        program = qmsla.trace([first, u.H, z, u])
        bound = program.manifest["encoding_error"]
        assert 0 < abs(file_value(program) - value) <= bound <= 0.02 * program.scale
        assert bound > 0.015 * program.scale
        steps.append(int(program.manifest["expression"].rpartition(", ")[2].strip(")")))
    assert steps[0] < steps[1]


def test_an_evolution_inside_another_factor_reports_its_bound():
    h = random_sum(2, qubits=2, terms=5)
    text = "tr(partial_trace(evolve(H, 0.5), 2))"
    program = qmsla.compile(text, {"H": h}, tolerance=0.01)
    error = abs(file_value(program) - np.trace(expm(-0.5j * h.to_matrix())))
    assert 0 < error <= program.manifest["encoding_error"] <= 0.01 * program.scale


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda h: qmsla.evolve(h, 1), "steps= or tolerance="),
        (lambda h: qmsla.compile("tr(evolve(H, 1))", {"H": h}), "tolerance="),
        (lambda h: qmsla.evolve(h, 1, 0), "at least 1"),
        (lambda h: qmsla.evolve(h, 1, 10**12), "past the limit"),
        (lambda h: qmsla.evolve(h, 1, 2, order=3), "order 3"),
        (lambda h: qmsla.evolve(h, 1j, 2), "real number"),
        (lambda h: qmsla.evolve(h, np.nan, 2), "time nan"),
        (lambda h: qmsla.evolve(1j * h, 1, 2), "not Hermitian"),
        (lambda h: qmsla.evolve(np.eye(2), 1, 2), "Pauli sum"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(qmsla.QmslaError, match=message):
        call(chain(3))
