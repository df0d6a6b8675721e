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
        "ionq.qpu.aria-1": f"{97.5 + 500 * (0.00022 * one + 0.000975 * two):.2f} USD",
        "ionq.simulator": "free",
        "rigetti.qpu.cepheus-1-108q": None,
        "ibm_fez": None,
    }
    tariffs = {name: find_target(name).tariff for name in expected}
    assert {n: t and t.price([(PROGRAM._compiled, 500)]) for n, t in tariffs.items()} == expected
