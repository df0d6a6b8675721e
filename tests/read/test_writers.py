"""Random matrices, graphs and Hamiltonians, written by the real libraries and read back."""

import json

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose
from qiskit.quantum_info import SparseObservable, SparsePauliOp, random_pauli_list

SEEDS = pytest.mark.parametrize("seed", range(8))


@SEEDS
def test_matrices(files, seed):
    rng, path = np.random.default_rng(seed), files.folder / "a"
    a = rng.normal(size=(*rng.integers(2, 9, 2), 2)) @ [1, 1j * (seed % 2)] * 10.0 ** (3 * seed - 9)
    a[1:-1][rng.random(a[1:-1].shape) < 0.3] = 0
    a = a if seed % 2 else a.real
    coo = scipy.sparse.coo_array(a)

    def write_hdf5():
        with h5py.File(path, "w") as file:
            file.create_dataset("group/a", data=a, compression="gzip")

    writers = [
        lambda: path.write_text(str(a)),
        lambda: path.write_text(repr(a)),
        lambda: path.write_text(str(a.tolist())),
        lambda: np.savetxt(path, a),
        lambda: pd.DataFrame(a).to_csv(path),
        lambda: pd.DataFrame({"row": coo.row, "col": coo.col, "data": coo.data}).to_csv(path),
        write_hdf5,
        *[lambda: scipy.io.hb_write(path, coo.tocsc())] * (seed % 2 == 0),
    ]
    for write in writers:
        with np.printoptions(precision=17):
            write()
        assert_allclose(files.matrix("a"), a, rtol=1e-12, err_msg=path.read_text("latin-1"))


@SEEDS
def test_graphs(files, seed):
    rng = np.random.default_rng(seed)
    graph = (nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph)[seed % 4]()
    graph.add_nodes_from(f"n {number}é" for number in rng.permutation(9))
    for ends in rng.integers(8, size=(14, 2)):
        weight = float(rng.normal() * 10.0 ** rng.integers(-7, 3))
        graph.add_edge(
            *(list(graph)[end] for end in ends), **{"weight": weight} if seed < 6 else {}
        )
    for write in (nx.write_gml, nx.write_graphml, nx.write_pajek):
        write(graph, files.folder / "g")
        assert_allclose(files.matrix("g"), nx.to_numpy_array(graph), err_msg=write.__name__)


@SEEDS
def test_hamiltonians(files, seed):
    rng, path = np.random.default_rng(seed), files.folder / "h"
    paulis = [*random_pauli_list(3, 2 + seed, seed=seed, phase=False).to_labels(), "III", "YZX"]
    h = SparsePauliOp(paulis, rng.normal(size=(len(paulis), 2)) @ [1, 1j * (seed % 2)]).simplify()
    pairs = pd.DataFrame(h.to_list(), columns=["label", "coefficient"])
    parts = pd.DataFrame({"im": h.coeffs.imag, "term": pairs.label, "re": h.coeffs.real})
    hamlib = [[dict(zip(q, p, strict=True)), [c.real, c.imag]] for p, q, c in h.to_sparse_list()]
    with np.printoptions(precision=17), pd.option_context("display.precision", 15):
        texts = [
            *map(str, (h, h.to_list(), h.to_sparse_list(), dict(h.to_list()), SparseObservable(h))),
            *(table.to_csv(index=index) for table in (pairs, parts) for index in (True, False)),
            pairs.sort_values("label").to_csv(sep="\t"),
            pairs.to_string(),
            pd.DataFrame(h.to_list()).to_csv(),
            pd.Series(dict(h.to_list())).to_csv(),
            str(pd.Series(dict(h.to_list()))),
            pd.DataFrame([dict(h.to_list())]).to_csv(),
            json.dumps(hamlib),
        ]
    for text in texts:
        assert_allclose(files.matrix("h", text), h.to_matrix(), atol=1e-12, err_msg=text)
    parts.to_excel(path.with_suffix(".xlsx"))
    assert_allclose(files.matrix("h.xlsx"), h.to_matrix(), atol=1e-12)
