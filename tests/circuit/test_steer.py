from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, library
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, SparsePauliOp, random_statevector

from qmsla_qir.circuit.merge import merge_pairs
from qmsla_qir.circuit.qiskit_io import from_qiskit
from qmsla_qir.circuit.steering.idle import unsteered
from qmsla_qir.circuit.steering.steer import steer_cheapest

GRID = [(i, i + 1) for i in range(16) if i % 4 < 3] + [(i, i + 4) for i in range(12)]


def assert_steers(steered, circuit):
    whole, u = Operator(steered).data, Operator(circuit).data
    size = len(u)
    assert_allclose(whole[size:, size:], u, atol=1e-12)
    assert_allclose(whole[:, 0], np.eye(2 * size)[0], atol=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_the_circuit_runs_on_one_and_is_idle_on_zero(seed):
    circuit = random_circuit(4, 8, seed=seed)
    circuit.global_phase = 1.1
    plain = from_qiskit(circuit)
    steered = steer_cheapest(plain)
    assert_steers(steered.to_qiskit(), circuit)
    assert steered.two_qubit_gates <= 2 * plain.two_qubit_gates + 4


def test_unbound_angles_bind_later():
    ansatz = library.efficient_su2(3, ["rz", "ry", "rx", "p"], reps=1)
    values = np.linspace(0.1, 2, ansatz.num_parameters)
    steered = steer_cheapest(from_qiskit(ansatz)).to_qiskit()
    assert_steers(steered.assign_parameters(values), ansatz.assign_parameters(values))


def added(circuit, *states):
    plain = from_qiskit(circuit)
    return steer_cheapest(plain, *states).two_qubit_gates - plain.two_qubit_gates


def trotter(edges, steps, gates, angle=0.4, kick=None):
    circuit = QuantumCircuit(np.max(edges) + 1)
    for _ in range(steps):
        if kick is not None:
            circuit.rx(kick, circuit.qubits)
        for edge in edges:
            for gate in gates:
                getattr(circuit, gate)(angle, *edge)
    return circuit


def chain(width):
    return [(i, i + 1) for first in (0, 1) for i in range(first, width - 1, 2)]


def product_state(rng, width):
    named = [(1, 0), (0, 1j), (0.5**0.5, -(0.5**0.5)), None]
    states = [named[i] or random_statevector(2, rng).data for i in rng.integers(4, size=width)]
    return [(complex(a), complex(b)) for a, b in states]


def vector(states):
    return reduce(np.kron, states[::-1], 1)


def random_blocks(rng, angles):
    circuit = QuantumCircuit(4, global_phase=angles[0])
    for _ in range(8):
        on, angle = rng.permutation(4).tolist(), angles[rng.integers(len(angles))]
        for name in rng.choice(
            ["rxx ryy rzz", "rxx ryy", "rzz", "crx", "rx", "ry rz", "cp"]
        ).split():
            getattr(circuit, name)(angle, *on[: 1 + (len(name) > 2 or name == "cp")])
        name, count = [("cx", 2), ("cz", 2), ("swap", 2), ("iswap", 2), ("h", 1), ("ccx", 3)][
            rng.integers(6)
        ]
        if rng.random() < 0.4:
            getattr(circuit, name)(*rng.permutation(4)[:count].tolist())
    return circuit


@pytest.mark.parametrize("seed", range(40))
def test_the_idle_branch_joins_any_two_product_states(seed):
    rng, s, t = np.random.default_rng(seed), Parameter("s"), Parameter("t")
    circuit = random_blocks(rng, [2 * s + 1, t, s * t, 0.3] if seed % 2 else rng.normal(size=3))
    start, end = product_state(rng, 4), product_state(rng, 4)
    steered, values = steer_cheapest(from_qiskit(circuit), start, end).to_qiskit(), {s: 0.7, t: -5}
    whole, u = (
        Operator(c.assign_parameters(values, strict=False)).data for c in (steered, circuit)
    )
    assert_allclose(whole[16:, 16:], u, atol=1e-11)
    assert_allclose(whole[:16, :16] @ vector(start), vector(end), atol=1e-11)


@pytest.mark.parametrize("angle", [0.4, Parameter("t") / 2])
def test_blocks_that_leave_zero_alone_need_no_reflection(angle):
    circuit = trotter(chain(12), 4, ["rxx", "ryy", "rzz"], angle)
    assert added(circuit) == 0
    assert added(circuit, [(1 + 0j, 0j), (0j, 1 + 0j)] * 6) == 12


def test_hops_over_a_string_of_z_need_no_reflection():
    hops = SparsePauliOp(["XZZXI", "YZZYI", "IIXZX", "IIYZY"])
    assert added(library.PauliEvolutionGate(hops, 0.3).definition) == 0


@pytest.mark.parametrize(
    ("edges", "cover"),
    [(chain(12), 6), (chain(9)[::-1], 4), ([(i, 0) for i in range(1, 7)], 1), (GRID, 8)],
)
def test_a_layer_of_zz_takes_one_reflection_for_each_qubit_of_a_cover(edges, cover):
    circuit = trotter(edges, 4, ["rzz"], kick=0.6)
    assert added(circuit) <= 3 * cover + circuit.num_qubits


def test_an_unbound_rotation_takes_one_reflection():
    assert added(library.efficient_su2(6, reps=3)) == 24


@pytest.mark.parametrize("seed", range(6))
def test_the_unsteered_form_stays_idle_on_both_branches(seed):
    rng = np.random.default_rng(seed)
    steered = steer_cheapest(merge_pairs(from_qiskit(random_blocks(rng, rng.normal(size=3)))))
    gates = unsteered(steered, [4])
    whole = Operator(gates.to_qiskit()).data
    assert gates.two_qubit_gates == steered.two_qubit_gates
    assert_allclose(whole[0, 0].conj() * whole[16, 16], 1, atol=1e-9)
