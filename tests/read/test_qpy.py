import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit, QuantumRegister, qpy
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import SGate
from qiskit.quantum_info import Operator, Statevector, random_unitary


def dumps(circuits, **options):
    stream = io.BytesIO()
    qpy.dump(circuits, stream, **options)
    return stream.getvalue()


@pytest.mark.parametrize("version", [qpy.QPY_COMPATIBILITY_VERSION, qpy.QPY_VERSION])
def test_registers_phases_and_definitions_are_kept(files, version):
    inner = QuantumCircuit(1, global_phase=0.2, name="mine")
    inner.h(0)
    circuit = QuantumCircuit(QuantumRegister(1, "row"), QuantumRegister(1, "col"), global_phase=0.3)
    circuit.append(inner.to_gate(), [1])
    circuit.append(inner.to_gate().control(1, ctrl_state=0, annotated=False), [1, 0])
    circuit.append(SGate().control(1, annotated=True).inverse(annotated=True), [0, 1])
    circuit.unitary(random_unitary(4, seed=1), [1, 0])
    read = files.read("c.qpy", dumps(circuit.measure_all(inplace=False), version=version)).value
    assert [register.name for register in read.qregs] == ["row", "col"]
    assert_allclose(Operator(read).data, Operator(circuit).data, atol=1e-12)


def test_initialize_and_loops(files):
    circuit = QuantumCircuit(1)
    circuit.initialize([0.6, 0.8j])
    with circuit.for_loop(range(3)) as turn:
        circuit.p(turn, 0)
    state = Statevector(files.read("c.qpy", dumps(circuit)).value)
    assert_allclose(state.data, [0.6, 0.8j * np.exp(3j)])


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda c: (c.measure(0, 0), c.x(0)), "instruction 1: this measurement is not final"),
        (lambda c: c.append(Gate("g", 1, []), [0]), "instruction 1: 'g'"),
        (lambda c: c.if_test((0, 1), QuantumCircuit(1, 1), [0], [0]), "instruction 1: 'if_else'"),
    ],
)
def test_what_is_not_unitary(files, add, message):
    add(circuit := QuantumCircuit(1, 1))
    assert message in files.refusal("c.qpy", dumps(circuit))


def test_unbound_angles_are_kept(files):
    circuit = QuantumCircuit(1, global_phase=Parameter("b"))
    circuit.rx(Parameter("a"), 0)
    contents = files.read("c.qpy", dumps(circuit))
    assert contents.value == circuit
    assert "unbound: a, b" in contents.summary


def test_several_circuits(files):
    assert "2 circuits" in files.refusal("c.qpy", dumps([QuantumCircuit(1)] * 2))


def test_a_size_that_would_abort_qiskit(files):
    data = dumps(QuantumCircuit(1, metadata={"k": 1}))
    size = len(b'{"k":1}').to_bytes(8)
    assert "not a sound QPY file" in files.refusal("c.qpy", data.replace(size, (2**50).to_bytes(8)))
