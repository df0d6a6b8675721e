"""Time and peak memory of each reader, at a usual size and at ten times it.

Run `python benchmarks/readers.py [NAME ...]`. The exit status is 1 if a ratio misses its target.
"""

from __future__ import annotations

import json
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterable
from pathlib import Path

import h5py
import networkx as nx
import numpy as np
import openpyxl
import scipy.io
import scipy.sparse
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from scipy.sparse import csc_array

from qmsla_qir.encode.matrices import Array
from qmsla_qir.read.files import read_file
from qmsla_qir.read.options import ReadOptions

GROWTH_TARGET = 15  # for ten times the input
SHORTEST = 0.05  # seconds; a shorter time is too noisy for its ratio to be held to the target
LOADTXT_TARGET = 1.5  # for a clean 1024×1024 CSV
RNG = np.random.default_rng(0)


def dense(entries: int) -> Array:
    return RNG.normal(size=(entries // 100, 100))


def sparse(entries: int) -> scipy.sparse.coo_array:
    positions = tuple(RNG.integers(2**20, size=(2, entries)))
    return scipy.sparse.coo_array((RNG.normal(size=entries), positions), shape=(2**20, 2**20))


def labels(terms: int) -> list[str]:
    return ["".join(letters) for letters in RNG.choice(list("IXYZ"), size=(terms, 50))]


def circuit(gates: int) -> QuantumCircuit:
    result = QuantumCircuit(10)
    for index, angle in enumerate(RNG.normal(size=gates // 2)):
        result.ry(angle, index % 10)
        result.cx(index % 10, (index + 1) % 10)
    return result


def write_lines(path: Path, lines: Iterable[str]) -> None:
    path.write_text("\n".join(lines), encoding="utf-8")


def write_german(path: Path, entries: int) -> None:
    rows = (";".join(map(str, row)).replace(".", ",") for row in dense(entries))
    write_lines(path, [";V" * 100, *(f"r{number};{row}" for number, row in enumerate(rows))])


def write_workbook(path: Path, entries: int) -> None:
    book = openpyxl.Workbook()
    for row in dense(entries).tolist():
        book.active.append(row)
    book.save(path)


def write_qpy(path: Path, gates: int) -> None:
    with path.open("wb") as stream:
        qpy.dump(circuit(gates), stream)


def graph(edges: int) -> nx.Graph:
    return nx.gnm_random_graph(edges // 5, edges, seed=0)


def write_metis(path: Path, edges: int) -> None:
    nodes = graph(edges).adj.values()
    rows = (" ".join(str(other + 1) for other in neighbours) for neighbours in nodes)
    write_lines(path, [f"{len(nodes)} {edges}", *rows])


def write_dimacs(path: Path, edges: int) -> None:
    rows = (f"e {a + 1} {b + 1}" for a, b in graph(edges).edges)
    write_lines(path, [f"p edge {edges // 5} {edges}", *rows])


def write_hdf5(path: Path, entries: int) -> None:
    with h5py.File(path, "w") as file:
        file.create_dataset("A", data=dense(entries), compression="gzip")


def write_triplets(path: Path, entries: int) -> None:
    table = np.c_[*sparse(entries).coords, RNG.normal(size=entries)]
    np.savetxt(path, table, "%d %d %g", header="row col value")


def write_octave(path: Path, entries: int) -> None:
    header = f"name: A\ntype: matrix\nrows: {entries // 100}\ncolumns: 100"
    np.savetxt(path, dense(entries), header=header)


def write_calls(path: Path, terms: int) -> None:
    sites = RNG.integers(50, size=(terms, 2))
    path.write_text(" + ".join(f"0.5 * (X({a}) @ Z({b}))" for a, b in sites))


# The name of a file, its usual number of entries, terms or gates, and how to write it.
CASES: dict[str, tuple[int, Callable[[Path, int], object]]] = {
    "plain.csv": (100_000, lambda path, n: np.savetxt(path, dense(n), delimiter=",")),
    "labelled_decimal_comma.csv": (100_000, write_german),
    "complex.txt": (10_000, lambda path, n: np.savetxt(path, dense(n) * (1 + 1j))),
    "table.xlsx": (5_000, write_workbook),
    "dense.npy": (100_000, lambda path, n: np.save(path, dense(n))),
    "sparse.npz": (50_000, lambda path, n: scipy.sparse.save_npz(path, sparse(n))),
    "dense.mat": (100_000, lambda path, n: scipy.io.savemat(path, {"A": dense(n)})),
    "sparse.mtx": (20_000, lambda path, n: scipy.io.mmwrite(path, sparse(n))),
    "graph.edges": (20_000, lambda path, n: np.savetxt(path, np.c_[sparse(n).coords], fmt="%d")),
    "sum.pauli": (2_000, lambda path, n: write_lines(path, (f"0.5 {p}" for p in labels(n)))),
    "sum.json": (2_000, lambda path, n: path.write_text(json.dumps(dict.fromkeys(labels(n), 0.5)))),
    "graph.graph": (10_000, write_metis),
    "graph.col": (10_000, write_dimacs),
    "graph.net": (10_000, lambda path, n: nx.write_pajek(graph(n), path)),
    "graph.gml": (5_000, lambda path, n: nx.write_gml(graph(n), path)),
    "graph.graphml": (5_000, lambda path, n: nx.write_graphml(graph(n), path)),
    "sparse.rua": (10_000, lambda path, n: scipy.io.hb_write(path, csc_array(dense(n)))),
    "dense.h5": (100_000, write_hdf5),
    "triplets.txt": (20_000, write_triplets),
    "octave.txt": (100_000, write_octave),
    "printed.txt": (20_000, lambda path, n: path.write_text(str(dense(n).tolist()))),
    "pennylane.txt": (2_000, write_calls),
    "qiskit.txt": (2_000, lambda path, n: path.write_text(str([(p, 0.5) for p in labels(n)]))),
    "paulis.csv": (
        2_000,
        lambda path, n: write_lines(path, ["pauli,re,im", *(f"{p},1,2" for p in labels(n))]),
    ),
    "circuit.qasm": (2_000, lambda path, n: qasm2.dump(circuit(n), path)),
    "circuit.qpy": (2_000, write_qpy),
}


def seconds(job: Callable[[], object]) -> float:
    """Return the best of three times."""
    times = []
    for _ in range(3):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def measure(path: Path) -> tuple[float, float]:
    """Return seconds, and the peak MiB that Python and NumPy allocate."""
    elapsed = seconds(lambda: read_file(path, ReadOptions()))
    tracemalloc.start()
    read_file(path, ReadOptions())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return elapsed, peak / 2**20


def growth(path: Path) -> bool:
    size, write = CASES[path.name]
    figures = []
    for count in (size, 10 * size):
        write(path, count)
        figures.append(measure(path))
    (time_1, memory_1), (time_10, memory_10) = figures
    ratios = time_10 / time_1, memory_10 / memory_1
    print(
        f"{path.name:27}{size:>10,}{time_1:8.3f} s{time_10:7.3f} s ×{ratios[0]:<5.1f}"
        f"{memory_1:6.1f} MiB{memory_10:7.1f} MiB ×{ratios[1]:<5.1f} target ≤ ×{GROWTH_TARGET}"
    )
    return ratios[1] <= GROWTH_TARGET and (ratios[0] <= GROWTH_TARGET or time_10 < SHORTEST)


def against_loadtxt(path: Path) -> bool:
    np.savetxt(path, RNG.normal(size=(1024, 1024)), delimiter=",")
    ours = seconds(lambda: read_file(path, ReadOptions()))
    ratio = ours / seconds(lambda: np.loadtxt(path, delimiter=","))
    print(f"1024×1024 CSV: {ours:.3f} s, ×{ratio:.2f} np.loadtxt; target ≤ ×{LOADTXT_TARGET}")
    return ratio <= LOADTXT_TARGET


def against_qiskit(path: Path) -> bool:
    path.write_text(qasm3.dumps(circuit(2_000)))
    ours = seconds(lambda: read_file(path, ReadOptions()))
    ratio = ours / seconds(lambda: qasm3.load(path))
    print(f"OpenQASM 3, 2,000 gates: {ours:.3f} s, ×{ratio:.3f} qiskit.qasm3.load; target ≤ ×1")
    return ratio <= 1


def main() -> int:
    print(f"{'file':27}{'size':>10}{'time':>10}{'at 10×':>9}{'memory':>17}{'at 10×':>11}")
    with tempfile.TemporaryDirectory() as folder:
        met = [growth(Path(folder, name)) for name in sys.argv[1:] or CASES]
        met.append(against_loadtxt(Path(folder, "square.csv")))
        met.append(against_qiskit(Path(folder, "circuit.qasm")))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
