import pickle
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator

import qmsla_qir as qmsla
from judges import assert_state, opaque, random_matrix

A, B, V = (random_matrix(np.random.default_rng(n), 4, cols) for n, cols in enumerate([4, 4, 1]))
CIRCUIT = random_circuit(2, 4, seed=4)


def made():
    return qmsla.encode(A.copy()), opaque(B), qmsla.matrix(CIRCUIT), qmsla.encode(V)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (lambda a, b, u, v: a.H.H, lambda a, b, u, v: a),
        (lambda a, b, u, v: qmsla.conjugate(u).T, lambda a, b, u, v: u.H),
        (lambda a, b, u, v: (u @ u) @ b, lambda a, b, u, v: u @ (u @ b)),
        (lambda a, b, u, v: (a @ b) @ v, lambda a, b, u, v: a @ qmsla.matrix_vec(b, v)),
        (lambda a, b, u, v: (a @ u).H, lambda a, b, u, v: u.H @ a.H),
        (lambda a, b, u, v: (2j * b + u).H, lambda a, b, u, v: -2j * b.H + u.H),
        (lambda a, b, u, v: qmsla.kronecker(u, b).T, lambda a, b, u, v: qmsla.kronecker(u.T, b.T)),
        (lambda a, b, u, v: qmsla.apply_to_rows(b, CIRCUIT), lambda a, b, u, v: u @ b),
    ],
)
def test_equal_expressions_get_the_same_circuit(first, second):
    x, y = first(*made()), second(*made())
    assert (x, hash(x)) == (y, hash(y))
    assert x.to_qiskit() == y.to_qiskit()


def test_different_expressions_differ():
    a, b, u, _ = made()
    turned = CIRCUIT.copy()
    turned.global_phase += 1e-12
    states = [a, a.T, a.H, b, u, qmsla.matrix(turned), a @ b, b @ a, 2 * b, b + u, b - u]
    states += [qmsla.vec(a), qmsla.diag(a), qmsla.pad(a, 0, 1), qmsla.pad(a, 1, 0)]
    states += [qmsla.encode(A.reshape(2, 8)), qmsla.encode(A, encoder="tree")]
    assert len(set(states)) == len(states)
    assert pickle.loads(pickle.dumps(states)) == states


def test_a_matrix_given_twice_cancels():
    assert (opaque(B) - opaque(B)).scale == 0


def test_unitaries_act_on_the_other_factor_wherever_the_brackets_are():
    _, b, u, _ = made()
    state, unitary = (u @ u) @ b, Operator(CIRCUIT).data
    assert (state.num_qubits, state.scale) == (b.num_qubits, b.scale)
    assert_state(state, unitary @ unitary @ B)


def test_a_deep_tree_needs_no_deep_recursion():
    state = opaque(B)
    for _ in range(1500):
        state = qmsla.vec(state)
    assert qmsla.prepare(state).two_qubit_gates == qmsla.prepare(opaque(B)).two_qubit_gates


def all_h(qubits):
    circuit = QuantumCircuit(qubits)
    circuit.h(range(qubits))
    return circuit


def test_padding_that_is_not_zero_is_refused_or_else_warned_of():
    with pytest.raises(qmsla.QmslaError, match="outside its 300×300"):
        qmsla.from_circuit(all_h(18), (300, 300))
    with pytest.warns(UserWarning, match="cannot be checked"):
        qmsla.from_circuit(all_h(40), (10**6, 10**6))
    with warnings.catch_warnings(action="error"):
        qmsla.from_circuit(qmsla.identity(10**6).to_qiskit())
