"""Each vendor's order of bits, from its real SDK with a real simulator behind it.

Braket, QDK, qirrunner and Selene are in tests/conformance.
"""

import json
import warnings

import numpy as np
import pytest

import qmsla_qir as qmsla
from circuits import small_correlator
from judges import trace_of
from providers.azure_server import serve_azure
from providers.sample_jobs import H2, TRACE, A, B, assert_near, quicken
from qmsla_qir import QmslaError

SHOTS = 3000
EVEN = qmsla.trace([A, B])  # four registers of one bit, so their sizes do not show the order
WIDE = np.hstack([A, 0.3 * B]), np.vstack([B, 0.2j * A])
UNEVEN = qmsla.trace(WIDE)
CASES = pytest.mark.parametrize(
    ("program", "value"),
    [(EVEN, TRACE), (UNEVEN, trace_of(WIDE))],
    ids=["even", "odd"],
)
pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning:qmsla_qir", "ignore::DeprecationWarning"
)


@pytest.fixture
def azure(monkeypatch):
    pytest.importorskip("azure.quantum")
    quicken(monkeypatch)
    yield from serve_azure(monkeypatch)


def forms_of(job, azure):
    output = azure.blobs[next(key for key in azure.blobs if key[1] == "outputData")]
    return [job.get_results_histogram(), job.get_results_shots(), output]


@CASES
def test_azures_qiskit_provider_gives_qiskits_order(azure, program, value):
    pytest.importorskip("qsharp")
    from azure.quantum import Workspace
    from azure.quantum.qiskit import AzureQuantumProvider

    backend = AzureQuantumProvider(Workspace()).get_backend(H2)
    job = backend.run(program.to_qiskit(), shots=SHOTS)
    azure.finish(0)
    result = job.result()
    assert_near(found := program.decode(result), value)
    for data in (result.get_counts(), dict(result.get_counts()), result.to_dict()):
        assert program.decode(data) == program.decode(data, source="qiskit") == found
    for data in forms_of(Workspace().get_job(job.id()), azure):
        with warnings.catch_warnings(action="ignore"):  # that the output file looks like Azure's
            assert program.decode(data, source="qiskit") == found
        if program is UNEVEN:
            assert program.decode(data) == found
        else:
            with pytest.raises(QmslaError, match=r'either order.*source="qiskit"'):
                program.decode(data)


@CASES
def test_azure_gives_our_qir_its_first_bit_first(azure, program, value):
    from azure.quantum import Workspace

    assert_near(found := qmsla.run(program, backend=H2, shots=SHOTS), value)
    for data in forms_of(Workspace().get_job(next(iter(azure.jobs))), azure):
        assert program.decode(data, source="azure").value == found.value
        if program is UNEVEN:
            assert program.decode(data).value == found.value
        else:
            with pytest.warns(UserWarning, match="not of Azure's Qiskit provider"):
                assert program.decode(data).value == found.value


@CASES
def test_pytket_sorts_the_bits_by_name(program, value):
    tket = pytest.importorskip("pytket.extensions.qiskit")
    from pytket.qasm import circuit_from_qasm_str
    from qiskit import qasm2

    backend, circuit = tket.AerBackend(), circuit_from_qasm_str(qasm2.dumps(program.to_qiskit()))
    result = backend.run_circuit(backend.get_compiled_circuit(circuit, 0), SHOTS, seed=1)
    assert_near(found := program.decode(result), value)
    assert program.decode(json.dumps(result.to_dict())) == found
    counts = result.get_counts()
    for data in (counts, repr(counts), {str(key): n for key, n in counts.items()}):
        assert program.decode(data, source="pytket") == found
        with pytest.raises(QmslaError, match=r'either order.*source="pytket"'):
            program.decode(data)
    assert program.decode(result.get_shots(), source="pytket") == found


def test_a_direct_test_through_azures_qiskit_provider(azure):
    pytest.importorskip("qsharp")
    from azure.quantum import Workspace
    from azure.quantum.qiskit import AzureQuantumProvider

    program, value = small_correlator()
    job = AzureQuantumProvider(Workspace()).get_backend(H2).run(program.to_qiskit(), shots=SHOTS)
    azure.finish(0)
    assert_near(program.decode(job.result()), value)


def test_a_direct_test_through_pytket():
    tket = pytest.importorskip("pytket.extensions.qiskit")
    from pytket.qasm import circuit_from_qasm_str
    from qiskit import qasm2

    program, value = small_correlator()
    backend, circuit = tket.AerBackend(), circuit_from_qasm_str(qasm2.dumps(program.to_qiskit()))
    result = backend.run_circuit(backend.get_compiled_circuit(circuit, 0), SHOTS, seed=1)
    assert_near(program.decode(result), value)
