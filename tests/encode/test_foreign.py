"""Other libraries' objects and printouts against their own matrices, where they are installed."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_unitary

import qmsla_qir as qmsla

SEEDS = pytest.mark.parametrize("seed", range(4))


def dense(state):
    size = state.shape[0]
    amplitudes = Statevector(state.to_qiskit()).data[: size**2]
    return state.scale * amplitudes.reshape(size, size, order="F")


def qubit_0_lowest(matrix):
    return Operator(np.asarray(matrix)).reverse_qargs().data


def random_terms(seed):
    """Return (letters from qubit 0 on, coefficient), with digits that every library prints."""
    rng = np.random.default_rng(seed)
    labels = ["III", "XYZ", *("".join(rng.choice(list("IXYZ"), 3)) for _ in range(2 * seed))]
    values = np.round(rng.normal(size=(len(labels), 2)), 2) @ [1, 1j * (seed % 2)]
    return list(zip(labels, (values if seed % 2 else values.real).tolist(), strict=True))


def check(operator, expected, folder, *texts):
    assert_allclose(dense(qmsla.encode(operator)), expected, atol=1e-10)
    for text in (str(operator), *texts):
        (folder / "h.txt").write_text(text)
        assert_allclose(dense(qmsla.read(folder / "h.txt")), expected, atol=1e-10, err_msg=text)


@SEEDS
def test_pennylanes_operators(seed, tmp_path):
    qml = pytest.importorskip("pennylane")
    words, values = zip(*random_terms(seed), strict=True)
    words = [qml.pauli.string_to_pauli_word(word) for word in words]
    total = qml.dot(values, words)
    for h in (qml.Hamiltonian(values, words), total, 2 * total @ (qml.Y(0) + qml.X(0) @ qml.Z(0))):
        expected = qubit_0_lowest(qml.matrix(h, wire_order=range(3)))
        check(h, expected, tmp_path, repr(h), str(h.pauli_rep))
        assert_allclose(dense(qmsla.encode(h.pauli_rep)), expected, atol=1e-10)


def test_pennylanes_circuits_and_named_wires():
    qml = pytest.importorskip("pennylane")

    def gates():
        qml.Hadamard(1), qml.CNOT([1, 0]), qml.Rot(0.1, 0.2, 0.3, 2), qml.GlobalPhase(0.4)
        qml.Toffoli([2, 0, 1]), qml.IsingXY(0.5, [2, 0]), qml.QFT([1, 2, 0]), qml.Barrier()
        qml.QubitUnitary(random_unitary(8, seed=1).data, [0, 2, 1])
        qml.ctrl(qml.RY(0.3, 0), [1, 2], [0, 1])
        return qml.expval(qml.Z(0))

    expected = qubit_0_lowest(qml.matrix(gates, wire_order=range(3))())
    for circuit in (qml.tape.make_qscript(gates)(), qml.QNode(gates, qml.device("default.qubit"))):
        assert_allclose(dense(qmsla.matrix(circuit)), expected, atol=1e-10)
    gate = qml.CRY(0.3, [1, 0])
    assert_allclose(dense(qmsla.matrix(gate)), gate.matrix(), atol=1e-10)
    with pytest.warns(UserWarning, match="in this order: a2, a10"):
        found = dense(qmsla.encode(qml.X("a10") @ qml.Z("a2")))
    assert_allclose(found, SparsePauliOp("XZ").to_matrix(), atol=1e-10)
    with pytest.raises(qmsla.QmslaError, match="Write \\[A\\]"):
        qmsla.trace(qml.X(0) + qml.Z(0))
    with pytest.raises(qmsla.QmslaError, match="has no matrix"):
        qmsla.matrix(qml.tape.QuantumScript([qml.BitFlip(0.1, 0)]))


@SEEDS
def test_cirqs_operators(seed, tmp_path):
    cirq = pytest.importorskip("cirq")
    qubits = cirq.LineQubit.range(3)
    strings = [cirq.DensePauliString(word, coefficient=c) for word, c in random_terms(seed)]
    h = cirq.PauliSum.from_pauli_strings([string.on(*qubits) for string in strings])
    check(h, qubit_0_lowest(h.matrix(qubits)), tmp_path)
    one = strings[1].on(*qubits)
    check(one, qubit_0_lowest(one.matrix(qubits)), tmp_path)
    assert_allclose(dense(qmsla.encode(strings[1])), dense(qmsla.encode(one)), atol=1e-10)
    grid = h.with_qubits(*cirq.GridQubit.rect(1, 3))
    with pytest.warns(UserWarning, match="have names"):
        check(grid, qubit_0_lowest(h.matrix(qubits)), tmp_path)


@SEEDS
def test_cirqs_circuits(seed):
    cirq = pytest.importorskip("cirq")
    a, b, c = qubits = cirq.LineQubit.range(3)
    circuit = cirq.testing.random_circuit(qubits, 6, 0.8, random_state=seed)
    circuit += [cirq.CCX(c, a, b), cirq.CCZ(a, b, c) ** 0.3, cirq.global_phase_operation(1j)]
    circuit += [cirq.qft(b, a, c), cirq.rx(0.3)(a).controlled_by(c, b, control_values=[0, 1])]
    circuit += cirq.ThreeQubitDiagonalGate(np.arange(8.0) ** 2).on(b, c, a)
    assert_allclose(dense(qmsla.matrix(circuit)), qubit_0_lowest(circuit.unitary()), atol=1e-10)
    with pytest.raises(qmsla.QmslaError, match="not a unitary"):
        qmsla.matrix(circuit + cirq.measure(a))


@SEEDS
def test_openfermions_operators(seed, tmp_path):
    of = pytest.importorskip("openfermion")
    h = of.QubitOperator()
    for word, c in random_terms(seed):
        h += of.QubitOperator([(q, letter) for q, letter in enumerate(word) if letter != "I"], c)
    expected = qubit_0_lowest(of.get_sparse_operator(h).toarray())
    of.save_operator(h, "saved", str(tmp_path), plain_text=True)
    check(h, expected, tmp_path, (tmp_path / "saved.data").read_text())
    with pytest.raises(qmsla.QmslaError):
        qmsla.encode(of.FermionOperator("1^ 0"))


@SEEDS
def test_cuda_q(seed, tmp_path):
    cudaq = pytest.importorskip("cudaq")
    first, *rest = (c * cudaq.SpinOperator.from_word(word) for word, c in random_terms(seed))
    h = sum(rest, first)
    old = "\n".join(f"[{complex(c).real}{complex(c).imag:+}j] {w}" for w, c in random_terms(seed))
    check(h, h.to_matrix(), tmp_path, old)
    kernel = cudaq.make_kernel()
    q = kernel.qalloc(2)
    kernel.h(q[0]), kernel.r1(0.3, q[0]), kernel.cx(q[0], q[1]), kernel.ry(seed + 0.1, q[1])
    cudaq.set_target("qpp-cpu")
    assert_allclose(dense(qmsla.matrix(kernel))[:, 0], np.array(cudaq.get_state(kernel)), atol=1e-9)


def test_a_pandas_table_of_labels_is_a_pauli_sum():
    pd = pytest.importorskip("pandas")
    h = SparsePauliOp(["XZ", "IY"], [0.5, 2j])
    for table in (pd.Series(dict(h.to_list())), pd.DataFrame(h.to_list())):
        assert_allclose(dense(qmsla.encode(table)), h.to_matrix(), atol=1e-10)
    assert_allclose(dense(qmsla.encode(pd.DataFrame([[1, 2], [3, 4]]))), [[1, 2], [3, 4]])


def test_no_library_is_imported_for_an_array():
    script = (
        "import sys, qmsla_qir; qmsla_qir.encode([[1, 2]])\n"
        "assert not {'cirq', 'pennylane', 'networkx', 'pandas', 'h5py'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
