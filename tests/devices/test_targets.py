import re

import numpy as np
import pytest

import qmsla_qir as qmsla
from qmsla_qir.devices.targets import TARGETS, find_target

PROGRAM = qmsla.trace([np.array([[1, 2], [3, 4]]), np.array([[0, 1], [5, 2]])])


def test_the_table_has_the_azure_sdks_targets():
    from azure.quantum.target import IonQ, Quantinuum, Rigetti

    theirs = {*IonQ.target_names, *Quantinuum.target_names, *Rigetti.target_names}
    assert {target.name for target in TARGETS if target.provider == "azure"} == theirs


def test_any_ibm_name_is_a_device():
    live, fake = find_target("IBM_Nowhere"), find_target("fake_torino")
    assert (live.name, live.provider, live.format, live.simulator) == (
        "ibm_nowhere",
        "ibm",
        "qasm3",
        False,
    )
    assert (fake.simulator, fake.shots) == (True, 10**7)


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("quantinum.sim.h2-1e", "quantinuum.sim.h2-1e"),
        ("ionq", "ionq.qpu.aria-1"),
        ("torino", "fake_torino"),
        ("ibm_*", "qmsla targets"),
        ("", "qmsla targets"),
    ],
)
def test_an_unknown_name_gets_near_matches(name, hint):
    with pytest.raises(qmsla.QmslaError, match=hint):
        find_target(name)


def test_prices_follow_the_published_formulas():
    gates = PROGRAM.to_qiskit().count_ops()
    two, measured = PROGRAM.two_qubit_gates, gates["measure"]
    one = sum(gates.values()) - two - measured
    expected = {
        "quantinuum.qpu.h2-1": f"{5 + 500 * (one + 10 * two + 5 * 2 * measured) / 5000:.2f} HQC",
        "ionq.qpu.aria-1": "97.50 USD",
        "ionq.simulator": "free",
        "rigetti.qpu.cepheus-1-108q": None,
        "ibm_fez": None,
    }
    tariffs = {name: find_target(name).tariff for name in expected}
    assert {n: t and t.price([(PROGRAM._compiled, 500)]) for n, t in tariffs.items()} == expected


def test_ionqs_minimum_is_a_floor_that_depends_on_debiasing():
    forte, circuit = find_target("ionq.qpu.forte-1").tariff, PROGRAM.to_qiskit()
    two = PROGRAM.two_qubit_gates
    each = 0.0001645 * (len(circuit) - two - circuit.num_clbits) + 0.001121 * two

    def price(shots, **options):
        return forte.price([(PROGRAM._compiled, shots)], **options)

    assert price(499) == price(500, debias=False) == "25.79 USD"
    assert price(500) == "168.19 USD"
    assert price(10**5) == f"{10**5 * each:,.2f} USD"


@pytest.mark.parametrize("target", TARGETS, ids=lambda target: target.name)
def test_each_figure_has_a_dated_source(target):
    figures = {"qubits", "shots", "two_qubit_error"} | ({"tariff"} if target.provider else set())
    for figure in figures - ({"tariff"} if target.is_fake else set()):
        assert getattr(target, figure) is None or re.search(r"20\d\d", target.sources[figure])
