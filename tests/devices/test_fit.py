import sys

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2

import qmsla_qir as qmsla
from judges import amplitudes, file_amplitudes, random_chain, trace_of
from qmsla_qir.devices.fit import for_target
from qmsla_qir.devices.native import fake_device, foreign_gate
from qmsla_qir.devices.targets import TARGETS, find_target

RNG = np.random.default_rng(11)
SMALL = random_chain(RNG, [2, 4])
LONG = random_chain(RNG, [2] * 6)


def fit(program, name, device=None):
    return qmsla.Program(for_target(program._compiled, find_target(name), device))


def assert_in_instruction_set(program, device):
    circuit = program.to_qiskit()
    for step in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        assert device.target.instruction_supported(step.name, qubits)


def assert_same_state(routed, program):
    """Compare amplitudes, phase included, once the routed registers are back in order."""
    found, expected = amplitudes(fit(routed, "qir1").to_qiskit()), file_amplitudes(program)
    np.testing.assert_allclose(found[: len(expected)], expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("name", [t.name for t in TARGETS if not t.can_reset])
def test_reuse_is_refused_where_there_is_no_reset(name):
    with pytest.raises(qmsla.QmslaError, match="Leave out reuse_qubits=True"):
        fit(qmsla.trace(LONG, reuse_qubits=True), name)


def test_reuse_is_refused_on_an_ibm_device_without_reset():
    with pytest.raises(qmsla.QmslaError, match="Leave out reuse_qubits=True"):
        fit(qmsla.trace(LONG, reuse_qubits=True), "fake_melbourne")


def test_a_wide_program_is_refused_and_fits_with_reuse():
    chain = random_chain(RNG, [4] * 16, real=True)
    with pytest.raises(qmsla.QmslaError, match=r"needs 33 qubits, but .* has 32\. Try reuse"):
        fit(qmsla.trace(chain), "quantinuum.sim.h2-1e")
    assert fit(qmsla.trace(chain, reuse_qubits=True), "quantinuum.sim.h2-1e").num_qubits == 9
    with pytest.raises(qmsla.QmslaError, match="fake_manila has 5"):
        fit(qmsla.trace(chain), "fake_manila")


@pytest.mark.parametrize("real", [True, False])
def test_four_4x4_matrices_take_at_most_130_gates_on_torino(real):
    program = qmsla.trace(random_chain(np.random.default_rng(1), [4] * 4, real), measure=False)
    routed, device = fit(program, "fake_torino"), fake_device("fake_torino")
    circuit = routed.to_qiskit()
    assert routed.two_qubit_gates == circuit.count_ops()["cz"] <= 130
    assert (routed.num_qubits, routed.manifest["factors"]) == (133, [])
    pairs = [s.qubits for s in circuit.data if s.name == "cz"]
    used = {tuple(circuit.find_bit(qubit).index for qubit in pair) for pair in pairs}
    assert max(device.target["cz"][pair].error for pair in used) < 0.02
    assert_in_instruction_set(routed, device)
    assert_same_state(routed, program)


@pytest.mark.parametrize("name", ["fake_manila", "fake_sherbrooke"])
@pytest.mark.parametrize(
    "matrix", [[[-1.0]], [[1, 1e-7], [2e-9j, 1]], np.diag([1, 1 + 1e-6j, 1 - 1e-8, 1]) + 1e-7]
)
def test_small_rotations_and_the_phase_survive(name, matrix):
    program = qmsla.prepare(np.array(matrix))
    routed = fit(program, name)
    assert_in_instruction_set(routed, fake_device(name))
    assert_same_state(routed, program)


def test_a_program_that_resets_is_routed():
    routed = fit(qmsla.trace(LONG, reuse_qubits=True), "fake_torino")
    result = qmsla.run(routed, shots=4000, seed=2)
    assert_in_instruction_set(routed, fake_device("fake_torino"))
    assert abs(result.value - trace_of(LONG)) < 4 * result.stderr


@pytest.mark.parametrize("name", ["braket", "ionq.simulator", "fake_torino", "ibm_torino"])
def test_a_fitted_program_passes_through(name):
    once = fit(qmsla.trace(SMALL), name)
    assert once.manifest["target"] == name
    assert fit(once, name)._compiled is once._compiled


def test_a_routed_program_is_routed_again_only_if_the_device_differs():
    routed = fit(qmsla.trace(SMALL), "ibm_torino")
    assert fit(routed, "ibm_torino", fake_device("fake_torino"))._compiled is routed._compiled
    other = GenericBackendV2(8, coupling_map=[[q, q + 1] for q in range(7)], seed=1)
    assert foreign_gate(routed._compiled.circuit, other) == "qubit 132"
    moved = fit(routed, "ibm_torino", other)
    assert_in_instruction_set(moved, other)
    for program in (moved, fit(routed, "braket"), fit(routed, "ionq.simulator")):
        result = qmsla.run(program, shots=20_000, seed=3)
        assert abs(result.value - trace_of(SMALL)) < 4 * result.stderr


def test_a_device_with_no_offline_copy():
    with pytest.raises(qmsla.QmslaError, match=r"no offline copy of ibm_torinoo.*try fake_torino"):
        fit(qmsla.trace(SMALL), "ibm_torinoo")


@pytest.mark.parametrize("name", ["fake_london", "fake_cairo"])
def test_a_retired_device_with_other_gates(name):
    with pytest.raises(qmsla.QmslaError, match="Choose a newer device"):
        fit(qmsla.trace(SMALL), name)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit_ibm_runtime", None)
    with pytest.raises(qmsla.QmslaError, match=r'pip install "\.\[ibm\]"'):
        fit(qmsla.trace(SMALL), "fake_unloaded")
