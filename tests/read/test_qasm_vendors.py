"""Each vendor's gates against that vendor's own matrices, with their phases."""

import inspect

import numpy as np
import pytest
from braket.default_simulator.gate_operations import BRAKET_GATES
from braket.default_simulator.openqasm.interpreter import Interpreter
from numpy.testing import assert_allclose
from qiskit.quantum_info import Operator

ANGLES = [0.37, -1.2, 2.9]
WIDTHS = {"ccnot": 3, "cswap": 3, "ecr": 2, "ms": 2} | dict.fromkeys(("xx", "yy", "zz", "xy"), 2)


def first_qubit_highest(files, text):
    return Operator(files.read("c.qasm", text).value).reverse_qargs().data


@pytest.mark.parametrize("name", sorted(BRAKET_GATES.keys() - {"unitary", "gphase"}))
def test_brakets_gates(files, name):
    arguments = inspect.signature(BRAKET_GATES[name]).parameters.keys()
    angles = ANGLES[: len(arguments - {"targets", "ctrl_modifiers", "power"})]
    width = WIDTHS.get(name, 1 + (name[0] == "c" or "swap" in name))
    call = f"{name}({str(angles)[1:-1]})" if angles else name
    text = f"OPENQASM 3.0;\nqubit[{width}] q;\n{call} {', '.join(f'q[{n}]' for n in range(width))};"
    (gate,) = Interpreter().build_circuit(text).instructions
    assert_allclose(first_qubit_highest(files, text), gate.matrix, atol=1e-12)


PYTKET = {
    1: "X Y Z H S Sdg T Tdg SX SXdg V Vdg Rx:1 Ry:1 Rz:1 U1:1 U2:2 U3:3",
    2: "CX CY CZ CH CS CSdg CSX CSXdg CV CVdg SWAP ECR ZZMax ISWAPMax CRx:1 CRy:1 CRz:1 CU1:1 CU3:3"
    " XXPhase:1 YYPhase:1 ZZPhase:1 ISWAP:1 ESWAP:1 PhasedISWAP:2 FSim:2 TK2:3",
    3: "CCX CSWAP BRIDGE XXPhase3:1",
}


@pytest.mark.parametrize("header", ["qelib1", "hqslib1"])
def test_pytkets_gates(files, header):
    pytket, qasm = pytest.importorskip("pytket"), pytest.importorskip("pytket.qasm")
    gates = [(width, word) for width, words in PYTKET.items() for word in words.split()]
    for width, word in gates + [(1, "PhasedX:2")] * (header == "hqslib1"):
        name, _, count = word.partition(":")
        circuit = pytket.Circuit(width)
        circuit.add_gate(
            pytket.OpType.__members__[name], ANGLES[: int(count or 0)], [*range(width)]
        )
        text = qasm.circuit_to_qasm_str(circuit, header=header)
        bare = "\n".join(line for line in text.split("\n") if line.startswith(("O", "inc", "qreg")))
        undefined = [f"{bare}\n{text.splitlines()[-1]}"] * (header == "hqslib1")
        for each in (text, *undefined):
            found = first_qubit_highest(files, each)
            assert_allclose(found, circuit.get_unitary(), atol=1e-10, err_msg=each)


def test_an_edited_definition_is_taken_as_it_is_written(files):
    text = "gate zzmax zzmaxq0,zzmaxq1 { cz zzmaxq0,zzmaxq1; } qreg q[2]; zzmax q[0],q[1];"
    assert_allclose(files.matrix("c.qasm", text), np.diag([1, 1, 1, -1]))
