"""Traces of circuits: NumPy's value from the emitted file, and what simplifying leaves."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector

import qmsla_qir as qmsla
from circuits import random_gates
from judges import file_value, random_matrix

# Each ring is its factors' names. A primed name is an adjoint.
MIRRORED = [
    "P U' Q U",
    "P U' Q U P U' Q U",
    "P V' U' Q U V",
    "P inverse Q U",
    "P U' string U",
    "H U' Q U",
    "H U' G U",
    "rho P",
    "rho H",
    "rho U' P U",
    "rho rho",
    "rho rho rho",
    "rho sigma",
    "rho U rho U'",
    "rho P rho P",
    "rho rho H",
    "pure pure2",
    "pure rho",
    "A' U' P U A",
]
OTHERS = [
    "U",
    "U V",
    "U V U'",
    "P U",
    "U P Q V",
    "rho P U' Q U",
    "A U' H U",
    "A U V",
    "M N",
    "M U N",
]
WIDEST = 15  # qubits that are quick to simulate


class Draw:
    """Random factors on `size` qubits, each as ours and as NumPy's."""

    def __init__(self, seed, size):
        self.rng, self.size = np.random.default_rng(seed), size
        self.made = {}

    def __getitem__(self, name):
        if name.endswith("'"):
            ours, theirs = self[name[:-1]]
            return ours.H, theirs.conj().T
        if name not in self.made:
            kinds = {"UV": self.unitary, "PQ": self.string, "HG": self.sum, "MN": self.state}
            kind = next((kinds[names] for names in kinds if name in names), None)
            self.made[name] = kind() if kind else getattr(self, "_" + name)()
        return self.made[name][:2]

    def gates(self, qubits, busy=None):
        circuit, busy = QuantumCircuit(qubits), busy or max(2, qubits - self.rng.integers(2))
        on = self.rng.permutation(qubits)[:busy].tolist()
        return circuit.compose(random_gates(self.rng, busy, self.rng.integers(4, 16)), on)

    def label(self):
        return "".join(self.rng.choice(list("IIXYZ"), self.size))

    def unitary(self):
        circuit = self.gates(self.size)
        return qmsla.matrix(circuit), Operator(circuit).data, circuit

    def string(self):
        pauli = SparsePauliOp(self.label(), self.rng.choice([1, -0.5, 2j]))
        return qmsla.encode(pauli), pauli.to_matrix()

    def sum(self):
        paulis = SparsePauliOp([self.label() for _ in range(3)], self.rng.normal(size=3))
        return qmsla.encode(paulis), paulis.to_matrix()

    def state(self):
        circuit = self.gates(2 * self.size)
        side = 2**self.size
        return qmsla.from_circuit(circuit), Statevector(circuit).data.reshape(side, side).T

    def density(self, traced):
        circuit = self.gates(self.size + traced)
        order = self.rng.permutation(circuit.num_qubits).tolist()
        tensor = Statevector(circuit).data.reshape([2] * len(order)).T.transpose(order)
        half = tensor.reshape(2**self.size, -1, order="F")
        return qmsla.density(circuit, order[: self.size]), half @ half.conj().T

    def _rho(self):
        return self.density(self.rng.integers(1, 3))

    _sigma = _rho

    def _pure(self):
        return self.density(0)

    _pure2 = _pure

    def _A(self):
        array = random_matrix(self.rng, 2**self.size, 2**self.size)
        return qmsla.encode(array), array

    def _inverse(self):
        _, matrix = self["U"]
        circuit = qmsla.qc_inverse(self.made["U"][2]).to_qiskit()
        circuit.global_phase += 0.4
        return qmsla.matrix(circuit), np.exp(0.4j) * matrix.conj().T

    def _string(self):
        circuit = QuantumCircuit(self.size, global_phase=0.9)
        circuit.pauli(self.label(), circuit.qubits)
        return qmsla.matrix(circuit), Operator(circuit).data


def drawn(ring, seed, size):
    """Return the factors in some rotation, and their trace. A trace of 0 would hide a sign."""
    for attempt in range(8):
        draw, names = Draw([seed, attempt], size), ring.split()
        ours, theirs = zip(*(draw[name] for name in np.roll(names, seed % len(names))), strict=True)
        if abs(value := np.trace(reduce(np.matmul, theirs))) > 1e-6:
            break
    return list(ours), value


def check(factors, expected, test, simplify):
    program = qmsla.trace(factors, test=test, simplify=simplify)
    if program.num_qubits <= WIDEST:
        found, scale = file_value(program), max(program.scale, 1)
        if test in ("overlap", "swap"):
            assert abs(found) ** 2 == pytest.approx(abs(expected) ** 2, abs=1e-9 * scale**2)
        else:
            assert found == pytest.approx(expected, abs=1e-9 * scale)
    return program


@pytest.mark.parametrize("ring", MIRRORED + OTHERS)
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6), size=st.integers(2, 3))
def test_every_test_gives_numpys_value_simplified_or_not(ring, seed, size):
    factors, expected = drawn(ring, seed, size)
    for test in ["hadamard", "overlap", "swap"]:
        plain, short = (check(factors, expected, test, simplify) for simplify in (False, True))
        assert short.num_qubits <= plain.num_qubits
        assert short.two_qubit_gates <= plain.two_qubit_gates
