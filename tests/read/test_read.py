"""What holds for every reader: limits, no tracebacks, and a light start."""

import contextlib
import gzip
import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qpy

from qmsla_qir.errors import QmslaError
from qmsla_qir.limits import limits
from qmsla_qir.read.options import ReadOptions
from qmsla_qir.text import read_text


def saved(save, *args, **options):
    stream = io.BytesIO()
    save(stream, *args, **options)
    return stream.getvalue()


def workbook(cells):
    book = openpyxl.Workbook()
    for place, value in cells.items():
        book.active[place] = value
    return saved(book.save)


def zipped(stream, members):
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def bell():
    circuit = QuantumCircuit(2, name="bell")
    circuit.ry(0.5, 0)
    circuit.cx(0, 1)
    return saved(lambda stream: qpy.dump(circuit, stream))


EYE = scipy.sparse.csc_array(np.eye(3))
SAMPLES = {
    "a.csv": b'Title\n,a,"b c"\na,1.5,-2\nb c,3,4+1i\n',
    "a.txt": b"# note\n1,5;2\n3;4.000\n",
    "a.csv.gz": gzip.compress(b"1,2\n3,4\n", mtime=0),
    "a.edges": b"3 2\n1 2 0.5\n2 3 2\n",
    "b.edges": b"source,target,weight\na,b,1\nb,c,2\n",
    "a.mtx": b"%%MatrixMarket matrix coordinate complex hermitian\n2 2 2\n1 1 1 0\n2 1 2 3\n",
    "b.mtx": b"%%MatrixMarket matrix array real skew-symmetric\n3 3\n1\n2\n3\n",
    "a.tri": b"2 2 2 -1\n1 1 3\n2 1 4\n",
    "a.pauli": b"0.5 XZ +\n(1+2j) [Y0 Z1]\n",
    "a.json": b'{"h": {"XZ": [1, 0], "II": 2}, "a": 1}',
    "a.qasm": b"qubit[2] q; gate g(a) b {rx(a/2) b;}\nfor i in [0:1] {ctrl @ g(i) q[i],q[1-i];}",
    "a.qpy": bell(),
    "a.graph": b"% c\n3 2 011\n5 2 7\n5 1 7 3 2\n5 2 2\n",
    "a.col": b"c x\np edge 3 2\nn 1 4\ne 1 2\ne 2 3 0.5\n",
    "a.net": b'*Vertices 2\n1 "a b"\n*Arcs\n1 2 3\n*Edgeslist\n1 2\n*Matrix\n0 1\n1 0\n',
    "a.gml": b'graph [ directed 1 node [ id 0 label "a" ] edge [ source 0 target 0 weight 2 ] ]',
    "a.graphml": b'<graphml><key id="weight"><default>2</default></key><graph><node id="a"/>'
    b'<edge source="a" target="a"><data key="weight">3</data></edge></graph></graphml>',
    "a.rb": b"t\n3 1 1 1\ncha 2 2 2\n(3I2) (2I2) (1P,4E8.1)\n 1 3 3\n 1 2\n1e0 0 2.0+00 3d0\n",
    "a.oct": b"# name: A\n# type: sparse matrix\n# nnz: 1\n# rows: 2\n# columns: 2\n1 2 3\n",
    "b.oct": b"# name: A\n# type: int8 matrix\n# ndims: 2\n 1 2\n 3\n 4\n",
    "c.csv": b",row,col,re,im\n0,0,1,1/2,2\n1,1,0,3*^2,4\n",
    "d.csv": b",pauli,real,imag\n0,XZ,1,2\n1,IY,3,4\n",
    "b.txt": b"array([[1. +2.j, 3.],\n [4., 5.]], dtype=complex)",
    "c.txt": b"(0.5 * X(0)) @ Z(1) + -2 * (Y(q(1)) + (1+2j) * I([0, 1]))",
    "d.txt": b"SparsePauliOp(['ZX', 'YI'],\n coeffs=[0.5 +0.j, -1.+0.j])",
    "e.txt": b"[('ZX', [0, 2], np.complex128(1+2j)), ('', [], 2.0)]",
    "f.txt": b"[0.5+0j] XZ\n[1-2j] IY\n",
    "b.pauli": b"1.5 + (0.5) [X0 Z1] - 2\n",
    "b.json": b'[[{}, 3], [{"0": "X", "2": "Z"}, 0.5]]',
    "b.qasm": b"input float t; qubit[2] q; ms(t, 1, 2) q[0], q[1];\n"
    b"#pragma braket unitary([[0, 1im], [1, 0]]) q[0]\n",
    "a.npy": saved(np.save, np.eye(2)),
    "a.npz": saved(scipy.sparse.save_npz, EYE),
    "a.mat": saved(scipy.io.savemat, {"s": {"A": EYE}}),
    "b.mat": saved(scipy.io.savemat, {"A": 1j * np.eye(2)}, format="4"),
    "a.xlsx": workbook({"A1": 1, "B1": 2}),
}
PIECES = st.one_of(
    st.binary(max_size=4),
    st.text(max_size=2).map(str.encode),
    st.sampled_from([*',;\t\n"#%-.0()[]{}@ ', "nan", "1e999", "9" * 20, "1j", "pow(9)"]).map(
        str.encode
    ),
)
EDITS = st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 8), PIECES), max_size=4)
OPTIONS = st.sampled_from(
    [{}, {}, {"header": True}, {"header": False}, {"row_names": True}, {"decimal": ","}]
)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_any_bytes_give_a_value_or_our_error(files, name):
    files.read(name, SAMPLES[name])

    @given(EDITS, OPTIONS)
    @settings(max_examples=2 if name == "a.qpy" else 40)
    def read_damaged(edits, options):
        data = bytearray(SAMPLES[name])
        for start, length, piece in edits:
            start %= len(data) + 1
            data[start : start + length] = piece
        with limits(gates=10_000), contextlib.suppress(QmslaError):
            assert files.read(name, bytes(data), **options).summary.isprintable()

    read_damaged()


DOUBLING = "".join(f"gate g{n + 1} a {{ g{n} a; g{n} a; }}\n" for n in range(80))
HUGE = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 10**9)}


@pytest.mark.parametrize(
    ("name", "make", "limit"),
    [
        ("a.csv", lambda: b"1" * 2_000_000, "bytes"),
        ("a.csv.gz", lambda: gzip.compress(b"1" * 900_000) * 50, "bytes"),
        ("a.csv", lambda: b"1," * 200_000, "entries"),
        ("a.txt", lambda: b"1\n" * 200_000, "entries"),
        ("a.npy", lambda: saved(np.lib.format.write_array_header_1_0, HUGE), "entries"),
        ("a.npz", lambda: saved(np.savez_compressed, np.zeros(10**6)), "bytes"),
        ("a.xlsx", lambda: saved(zipped, {"xl/workbook.xml": bytes(10**7)}), "bytes"),
        ("a.xlsx", lambda: workbook({f"XFD{row}": 1 for row in range(1, 99)}), "entries"),
        (
            "a.mat",
            lambda: saved(scipy.io.savemat, {"A": np.zeros((999, 999))}, do_compression=True),
            "entries",
        ),
        ("a.qasm", lambda: "qreg q[4000000000];", "qubits"),
        ("a.qasm", lambda: "x $999999999;", "qubits"),
        ("a.qasm", lambda: f"qreg q[1]; gate g0 a {{ }}\n{DOUBLING}g80 q;", "gates"),
        ("a.qasm", lambda: "qubit q; for i in [0:99999] { for j in [0:i] { x q; } }", "gates"),
        ("a.qasm", lambda: "qubit q; gate g a { x a; } pow(1e12) @ g q;", "gates"),
    ],
)
def test_limits_stop_a_file_that_expands(files, name, make, limit):
    with limits(bytes=10**6, entries=10**5):
        assert f"--limit {limit}=N" in files.refusal(name, make())


def test_a_workbook_with_xml_entities_is_refused(files):
    with zipfile.ZipFile(io.BytesIO(SAMPLES["a.xlsx"])) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    members[sheet] = b'<!DOCTYPE w [<!ENTITY n "2">]>' + members[sheet].replace(b">2<", b">&n;<")
    assert "XML entities" in files.refusal("a.xlsx", saved(zipped, members))


def test_a_missing_file_a_folder_and_an_empty_file(files):
    (files.folder / "folder.csv").mkdir()
    assert "Check the path" in files.refusal("missing.csv")
    assert "Check the path" in files.refusal("folder.csv")
    assert "is empty" in files.refusal("a.npy", b"")


def test_text_in_a_named_encoding(tmp_path):
    (path := tmp_path / "a.txt").write_bytes("ряд\r\n".encode("cp1251"))
    assert read_text(path, "cp1251") == "ряд\n"
    for encoding in ("utf-8", "no such", "hex"):
        with pytest.raises(QmslaError, match="encoding="):
            read_text(path, encoding)


@pytest.mark.parametrize(
    "options", [{"header": "no"}, {"columns": "0-3"}, {"shape": (0, 2)}, {"norm": float("nan")}]
)
def test_wrong_options_name_their_argument(options):
    with pytest.raises(QmslaError, match=f"^{next(iter(options))}= cannot be"):
        ReadOptions(**options)


def test_small_files_load_no_heavy_library(tmp_path):
    for name in ("a.csv", "a.npy"):
        (tmp_path / name).write_bytes(SAMPLES[name])
    script = (
        "import sys; from qmsla_qir.read.files import ReadOptions, read_file\n"
        "for name in ('a.csv', 'a.npy'): read_file(name, ReadOptions())\n"
        "assert not {'scipy', 'qiskit', 'openpyxl'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
