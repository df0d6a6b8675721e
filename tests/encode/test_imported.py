"""What a circuit carries beside its gates, and objects that are no arrays."""

import collections
import re
import warnings

import numpy as np
import pytest
import rustworkx
import scipy.linalg
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit import Annotation, Parameter
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate, QFTGate, UnitaryGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import (
    Operator,
    Pauli,
    SparseObservable,
    SparsePauliOp,
    Statevector,
    random_hermitian,
)
from qiskit.synthesis import LieTrotter, MatrixExponential, SuzukiTrotter
from qiskit.transpiler import CouplingMap

import qmsla_qir as qmsla
from qmsla_qir.circuit import level0

pytestmark = pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
RNG = np.random.default_rng(5)
ISING = SparsePauliOp.from_sparse_list(
    [("ZZ", [q, q + 1], 1) for q in range(5)] + [("X", [q], 0.7) for q in range(6)], 6
)


def dense(state):
    """Return a state's matrix, from Qiskit's simulation of its circuit."""
    rows, cols = state.shape
    high, wide = (1 << (size - 1).bit_length() for size in state.shape)
    amplitudes = Statevector(state.to_qiskit()).data[: high * wide]
    return state.scale * amplitudes.reshape(high, wide, order="F")[:rows, :cols]


def of(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return circuit


def routed(circuit, places):
    line = {"coupling_map": CouplingMap.from_line(9), "basis_gates": ["cx", "u"]}
    return transpile(circuit, initial_layout=places, seed_transpiler=1, **line)


def saved(circuit, folder):
    with (folder / "c.qpy").open("wb") as stream:
        qpy.dump(circuit, stream)
    return folder / "c.qpy"


def test_swaps_that_the_transpiler_left_to_the_layout():
    circuit = transpile(of(QFTGate(3)), basis_gates=["cx", "u"])
    assert np.trace(dense(qmsla.matrix(circuit))) == pytest.approx(1 + 1j)
    assert Operator(level0.qc_inverse(circuit).to_qiskit()) == Operator(QFTGate(3)).adjoint()


@pytest.mark.parametrize("places", [[2, 0, 1], [4, 1, 2], [8, 7, 5]])
def test_a_routed_unitary_is_the_one_before_routing(places):
    circuit = random_circuit(3, 6, max_operands=2, seed=sum(places))
    circuit.global_phase = 0.4
    state = qmsla.matrix(routed(circuit, places))
    assert_allclose(dense(state), Operator(circuit).data, atol=1e-9)
    assert state.num_qubits <= 6 + max(places) - min(places)
    block = qmsla.from_block_encoding(routed(circuit, places), 1, 2.0)
    assert_allclose(dense(block), 2 * Operator(circuit).data[:4, :4], atol=1e-9)


@pytest.mark.parametrize("places", [[2, 0, 1], [6, 1, 3]])
def test_a_routed_state_keeps_its_registers_shape_and_scale(places, tmp_path):
    x = RNG.normal(size=(3, 2, 2)) @ [1, 1j]
    circuit = routed(qmsla.encode(x).to_qiskit(), places)
    assert_allclose(dense(qmsla.from_circuit(circuit)), x, atol=1e-9)
    assert_allclose(dense(qmsla.read(saved(circuit, tmp_path))), x, atol=1e-9)


def test_qubits_that_routing_added_are_no_part_of_a_square_matrix():
    circuit = random_circuit(2, 5, seed=2)
    expected = Statevector(circuit).data.reshape(2, 2, order="F")
    assert_allclose(dense(qmsla.from_circuit(routed(circuit, [3, 0]))), expected, atol=1e-9)


def test_qpy_keeps_the_scale(tmp_path):
    path = saved(qmsla.encode([[1, 2], [3, 4]]).to_qiskit(), tmp_path)
    assert np.trace(dense(qmsla.read(path))) == pytest.approx(5)


@pytest.mark.parametrize("stored", ["mine", {"scale": "2"}, {"scale": None}])
def test_metadata_of_another_form(stored):
    with pytest.raises(qmsla.QmslaError, match="metadata"):
        qmsla.from_circuit(QuantumCircuit(2, metadata={"qmsla": stored}))


def test_gates_given_by_a_matrix_are_exact():
    small = random_hermitian(4, seed=1).data
    for gate in (HamiltonianGate(small, 1e-5), UnitaryGate(scipy.linalg.expm(1e-5j * small))):
        assert_allclose(dense(qmsla.matrix(of(gate))), gate.to_matrix(), rtol=0, atol=1e-12)


def test_loops_and_boxes_are_applied_unless_annotated():
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(4)) as turn, circuit.box():
        circuit.p(turn / 10, 0)
    assert_allclose(dense(qmsla.matrix(circuit)), np.diag([1, np.exp(0.6j)]), atol=1e-12)
    with circuit.box([type("InjectNoise", (Annotation,), {"namespace": "noise"})()]):
        circuit.x(0)
    with pytest.raises(qmsla.QmslaError, match="InjectNoise"):
        qmsla.matrix(circuit)


def test_unbound_angles_are_named_before_a_run():
    circuit = QuantumCircuit(1, global_phase=Parameter("phi"))
    with pytest.raises(qmsla.QmslaError, match=r"(?i)phi|bind|bound"):
        qmsla.run(qmsla.trace([qmsla.matrix(circuit)]), shots=10)


@pytest.mark.parametrize(
    ("time", "formula"),
    [(1, None), (0.1, LieTrotter(reps=3)), (0.5, SuzukiTrotter(2, 4)), (1, SuzukiTrotter(4, 3))],
)
def test_a_product_formula_is_kept_and_its_distance_bounded(time, formula):
    gate = PauliEvolutionGate(ISING, time, synthesis=formula)
    with pytest.warns(UserWarning, match="do not commute") as caught:
        state = qmsla.matrix(of(of(gate).to_gate()))
    own = Operator(gate.definition).data
    assert_allclose(dense(state), own, atol=1e-10)
    bound, reps = re.search(r"up to (\S+) .*reps=(\d+)", str(caught[0].message)).groups()
    assert np.linalg.norm(own - gate.to_matrix(), 2) <= float(bound) <= 2
    closer = PauliEvolutionGate(ISING, time, synthesis=SuzukiTrotter(2, int(reps)))
    assert np.linalg.norm(Operator(closer.definition).data - gate.to_matrix(), 2) < 0.01


def test_a_product_formula_is_found_under_controls():
    gate = PauliEvolutionGate(SparsePauliOp(["X", "Z"]))
    wrapped = of(gate).to_gate()
    for outer in (gate.control(), *(wrapped.control(annotated=way) for way in (True, False))):
        with pytest.warns(UserWarning, match="do not commute"):
            qmsla.matrix(of(outer))


def test_an_exact_evolution_gets_no_warning():
    commuting = PauliEvolutionGate(SparsePauliOp(["XX", "YY", "ZZ", "II"], [1, 2, 3, 4]), 0.3)
    exact = PauliEvolutionGate(SparsePauliOp(["XI", "ZZ"]), 0.3, synthesis=MatrixExponential())
    for gate in (commuting, exact):
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            assert_allclose(dense(qmsla.matrix(gate)), gate.to_matrix(), atol=1e-12)


def test_a_graph_is_its_adjacency_matrix():
    networkx = pytest.importorskip("networkx")
    directed = networkx.MultiDiGraph([("b", "a", {"weight": 2j}), ("b", "a"), ("a", "c")])
    assert_allclose(dense(qmsla.encode(directed))[0], [0, 1 + 2j, 0], atol=1e-12)
    club = networkx.karate_club_graph()
    assert_allclose(dense(qmsla.encode(club)), networkx.to_numpy_array(club), atol=1e-9)
    for call in (lambda: qmsla.trace(club), lambda: qmsla.encode([club])):
        with pytest.raises(qmsla.QmslaError):
            call()


def test_qiskits_other_operators():
    assert_allclose(dense(qmsla.encode(Pauli("-iXY"))), Pauli("-iXY").to_matrix(), atol=1e-12)
    projector = np.kron([[0.5, 0.5], [0.5, 0.5]], [[1, 0], [0, -1]])
    assert_allclose(dense(qmsla.encode(SparseObservable("+Z"))), projector, atol=1e-12)
    assert qmsla.encode(Pauli("X" * 60)).shape == (2**60, 2**60)


@pytest.mark.parametrize(
    "given",
    [
        {0: 1, 1: 2},
        {1, 2},
        iter([1, 2]),
        {0: 1}.keys(),
        bytearray(b"12"),
        collections.UserDict({0: 5, 1: 7}),
        [collections.UserDict({0: 5, 1: 7})] * 2,
        rustworkx.generators.path_graph(3),
    ],
)
def test_other_iterables_are_refused(given):
    with pytest.raises(qmsla.QmslaError, match="not a full table"):
        qmsla.encode(given)
