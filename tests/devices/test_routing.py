import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qmsla_qir import QmslaError
from qmsla_qir.circuit.gates import CX, CZ, MEASURE, RZ, Builder, H
from qmsla_qir.devices import routing

GRAPHS = {
    "line": [(q, q + 1) for q in range(4)],
    "tree with room": [(1, 2), (2, 3), (3, 4), (3, 5), (5, 6), (6, 7), (2, 8)],
    "ring": [(q, (q + 1) % 7) for q in range(7)],
}


def neighbours(edges):
    sites = range(np.max(edges) + 1)
    return [[a + b - site for a, b in edges if site in (a, b)] for site in sites]


def random_circuit(seed):
    rng, out = np.random.default_rng(seed), Builder(5)
    for qubit in range(seed % 6):
        out.add(H, qubit)
    for kind in rng.choice([*range(CZ + 1), CX, CZ], 50).tolist():
        target, control = rng.permutation(5 - seed % 2)[:2].tolist()
        out.add(kind, target, control if kind >= CX else -1, rng.normal() * (kind <= RZ))
    out.phase = 0.4
    return out.build()


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("searched", [True, False])
def test_a_route_makes_the_same_state_on_neighbours(monkeypatch, graph, searched):
    monkeypatch.setattr(routing, "_WIDEST", 4)
    monkeypatch.setattr(routing, "_SEARCHED_GATES", 100 * searched)
    near = neighbours(GRAPHS[graph])
    for seed in range(12):
        circuit = random_circuit(seed)
        routed, ends = routing.route(circuit, near)
        pairs = routed[routed.is_two_qubit]
        assert all(a in near[b] for a, b in zip(pairs.control, pairs.target, strict=True))
        expected = Statevector(circuit.on(ends, len(near)).to_qiskit()).data
        np.testing.assert_allclose(Statevector(routed.to_qiskit()).data, expected, atol=1e-12)


def test_a_swap_joins_the_gate_before_it():
    out = Builder(3)
    for control, target in (0, 1), (1, 2), (2, 0):
        out.add(H, control)
        out.cx(control, target)
        out.add(H, target)
    out.add(MEASURE, 2, 0)
    routed, ends = routing.route(out.build(), [[1], [0, 2], [1]])
    assert routed.two_qubit_gates == 4
    assert (routed.kind[-1], routed.target[-1]) == (MEASURE, ends[2])


def test_measurements_whose_order_matters_are_refused():
    out = Builder(2)
    out.add(MEASURE, 1, 0)
    out.add(MEASURE, 0, 0)
    out.cx(0, 1)
    with pytest.raises(QmslaError, match="twice into one bit"):
        routing.route(out.build(), [[1], [0]])
