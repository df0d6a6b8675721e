"""Every public test file against the values that its README lists."""

import re

import numpy as np
import pytest
from qiskit.quantum_info import Pauli, Statevector

from qmsla_qir.encode.matrices import Sparse
from qmsla_qir.errors import QmslaError
from qmsla_qir.read.files import read_file
from qmsla_qir.read.options import ReadOptions

NUMBER = r"(-?[0-9.]+(?:e[0-9]+)?)"
MATRIX_VALUES = {
    r"Tr A\^3 =": lambda a: np.trace(a @ a @ a),
    r"Tr A\^4 =": lambda a: np.trace(a @ a @ a @ a),
    r"Tr\(A A\^H\) =": lambda a: np.vdot(a, a),
    r"log det =": lambda a: np.linalg.slogdet(a)[1],
    r"Tr H\^2 =": lambda a: np.sum(a * a.T),
    r"lowest eigenvalue": lambda a: np.linalg.eigvalsh(a)[0],
}
STATE_VALUES = {
    r"P\(0000\) =": lambda state: state.probabilities()[0],
    r"⟨Z⟩ on `\w+\[0\]` =": lambda state: state.expectation_value(Pauli("IIIZ")),
}
OPTIONS = {"tables/Harman74.cor.csv": {"columns": "1-24"}}


def references(data, folder):
    rows = re.findall(r"^\| `(.+?)` .*\| (.+) \|$", (data / "README.md").read_text("utf-8"), re.M)
    listed = {name: values for name, values in rows if name.startswith(folder)}
    assert len(listed) == len(list((data / folder).iterdir()))
    return listed


def check(name, value, listed, formulas):
    found = {
        f: m[1] for text, f in formulas.items() if (m := re.search(f"{text} {NUMBER}", listed))
    }
    assert found, name
    for formula, expected in found.items():
        assert formula(value) == pytest.approx(float(expected), rel=1e-8, abs=1e-9), name


@pytest.mark.parametrize("folder", ["matrices", "graphs", "tables", "pauli"])
def test_matrices_have_their_listed_values(data, folder):
    for name, listed in references(data, folder).items():
        value = read_file(data / name, ReadOptions(**OPTIONS.get(name, {}))).value
        assert folder != "graphs" or isinstance(value, Sparse)
        assert name in OPTIONS or "{}×{}".format(*value.shape) in listed
        check(
            name, value if isinstance(value, np.ndarray) else value.toarray(), listed, MATRIX_VALUES
        )


def test_circuits_have_their_listed_values(data):
    for name, listed in references(data, "circuits").items():
        if "no state values" not in listed:
            state = Statevector(read_file(data / name, ReadOptions()).value)
            check(name, state, listed, STATE_VALUES)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("tables/Harman74.cor.csv", "'center' to 'n.obs'.*columns=\"1-24\""),
        ("circuits/inverseqft_n4.qasm", "line 13: 'if'"),
    ],
)
def test_refusals_name_the_cause(data, name, message):
    with pytest.raises(QmslaError, match=message):
        read_file(data / name, ReadOptions())


def test_the_food_web_keeps_its_directions_on_request(data):
    options = ReadOptions(directed=True, weighted=False)
    a = read_file(data / "graphs/foodweb-baydry.konect", options).value.toarray()
    assert (np.trace(a @ a @ a), np.trace(a @ a @ a @ a)) == (1059, 20906)
