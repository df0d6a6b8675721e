"""A routed file remembers the program that it came from."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import qmsla_qir as qmsla
from qmsla_qir.cli.main import main

A, B = np.array([[1, 2j], [0.5, -1]]), np.array([[2, 1], [3, 2j]])


@pytest.fixture(scope="module")
def routed(tmp_path_factory):
    path = tmp_path_factory.mktemp("routed") / "t.qasm"
    qmsla.trace([A, B]).save(path, target="fake_torino")
    return path


def command(*arguments):
    return CliRunner().invoke(main, [*map(str, arguments), "--json"])


def test_it_verifies(routed):
    found = json.loads(command("verify", routed).stdout)
    assert complex(found["real"], found["imag"]) == pytest.approx(np.trace(A @ B))


@pytest.mark.parametrize("backend", ["ring", "aer", "qir"])
def test_it_runs_on_every_simulator(routed, backend):
    result = qmsla.run(qmsla.load(routed), backend=backend, shots=900, seed=1)
    assert abs(result.value - np.trace(A @ B)) < 3 * result.stderr < 3


def test_its_calibration_has_the_same_couplers_and_warns_of_bias(routed):
    program, check = (
        p._compiled.circuit for p in qmsla.plan(qmsla.load(routed), calibrate=True).programs
    )
    assert program[program.is_two_qubit].same_gates(check[check.is_two_qubit])
    found = json.loads(command("run", routed, "--calibrate", "--seed", 1).stdout)
    assert abs(complex(found["real"], found["imag"]) - np.trace(A @ B)) < 3 * found["stderr"]
    assert any("leaves some bias" in warning for warning in found["warnings"])


def test_amplitude_estimation_starts_from_the_source(routed):
    bundle = qmsla.plan(qmsla.load(routed), method="mlae")
    assert {program.manifest["target"] for program in bundle.programs} == {"fake_torino"}
    result = qmsla.run(bundle, seed=1)
    assert abs(result.value - np.trace(A @ B)) < 3 * result.stderr < 1


def test_edited_gates_are_not_taken_for_their_source(routed, tmp_path):
    head, _, rest = routed.read_text().rpartition("\nrz(")
    (tmp_path / "e.qasm").write_text(f"{head}\nrz(0.123){rest.partition(')')[2]}")
    assert qmsla.load(routed)._compiled.source is not None
    assert qmsla.load(tmp_path / "e.qasm")._compiled.source is None


@pytest.mark.parametrize(
    ("old", "new"), [('"gates": "', '"gates": "AAAA'), ('"size": ', '"size": 1')]
)
def test_a_damaged_source_is_refused(routed, tmp_path, old, new):
    head, _, rest = routed.read_text().rpartition(old)
    (tmp_path / "d.qasm").write_text(head + new + rest)
    with pytest.raises(qmsla.QmslaError, match="damaged"):
        qmsla.run(qmsla.load(tmp_path / "d.qasm"), backend="ring")


def test_a_version_1_program_is_calibrated_and_amplified(request):
    program = qmsla.load(request.path.parent / "program_v1.qasm")
    plain = qmsla.run(program, shots=10**12, seed=1).value
    assert qmsla.run(program, shots=10**12, calibrate=True).value == pytest.approx(plain, abs=1e-3)
    assert qmsla.run(program, method="mlae", error=1e-4).value == pytest.approx(plain, abs=1e-3)
