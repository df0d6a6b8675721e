"""No raw exception escapes from a public call of `qmsla_passes`, whatever it is given."""

import inspect
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import StatePreparation, XGate
from qiskit.transpiler import TranspilerError
from qiskit.transpiler.basepasses import BasePass

import qmsla_passes as qp
import qmsla_qir as qmsla

A = np.array([[1, 2j], [3, -1]])
STATE = qmsla.encode(A).to_qiskit()
OPAQUE = QuantumCircuit(2)
OPAQUE.append(Gate("opaque", 2, []), [0, 1])
CONTROLLED = QuantumCircuit(2)
CONTROLLED.append(StatePreparation([0.6, 0.8]).control(1), [0, 1])


def described_as(stored):
    circuit = STATE.copy()
    circuit.metadata = {"qmsla": stored}
    return circuit


ODD = [
    *(None, True, 0, -1, 1, 2, 2.5, 1j, 10**30, 10**400, np.nan, np.inf, "", "real", b"a"),
    *([], [[]], [1], [2, 1], [1, [2]], ["a"], [None], [A, "a"], [A, A], {}, {1: 2}, {1}, range(2)),
    *(A, A[0], A * np.nan, np.ones((2, 3)), np.ones((2, 2, 2)), np.array(1), np.array(["a"])),
    *(object(), len, Parameter("p"), XGate(), qp.MatrixStateGate(A).inverse(), qmsla.encode(A)),
]
CIRCUITS = [
    *(STATE, CONTROLLED, OPAQUE, QuantumCircuit(), qmsla.trace([A, A]).to_qiskit()),
    *map(described_as, (None, 3, "a", [1], {"format_version": 1}, {"test": "hadamard"})),
    *(described_as({"shape": [2, 2], key: odd}) for key in ("shape", "scale") for odd in ODD[:16]),
    described_as({"test": [1]}),
]


def attempt(call, *args, **options):
    try:
        with warnings.catch_warnings(action="ignore"):
            return call(*args, **options)
    except qmsla.QmslaError:
        return None


@pytest.mark.parametrize("name", [name for name in qp.__all__ if name[0].isupper()])
@settings(max_examples=40)
@given(data=st.data())
def test_a_pass_or_gate_works_or_refuses(name, data):
    kind, odd, args, options = getattr(qp, name), st.sampled_from(ODD), [], {}
    for parameter in list(inspect.signature(kind.__init__).parameters.values())[1:]:
        if parameter.kind == parameter.KEYWORD_ONLY:
            options |= data.draw(st.fixed_dictionaries({}, optional={parameter.name: odd}))
        elif parameter.kind == parameter.VAR_POSITIONAL:
            args += data.draw(st.lists(odd | st.just(A), max_size=2))
        else:
            args.append(data.draw(odd))
    made = attempt(kind, *args, **options)
    if isinstance(made, BasePass):
        circuit = data.draw(st.just(STATE) | st.sampled_from(CIRCUITS) | odd)
        assert isinstance(attempt(made, circuit), QuantumCircuit | None)
    elif made is not None:
        assert made.definition.num_qubits <= made.num_qubits


@pytest.mark.parametrize("write", [qp.to_qasm3, qp.to_qir])
def test_export_works_or_refuses(write):
    written = [attempt(write, circuit) for circuit in [*CIRCUITS, *ODD]]
    assert written[0]
    assert not any(written[len(CIRCUITS) :])


def test_a_refusal_is_also_qiskits_kind_of_error():
    with pytest.raises(TranspilerError, match=r"optimization_level=.*0, 1, 2 or 3"):
        qp.SteerControlledPreparation(optimization_level=4)
