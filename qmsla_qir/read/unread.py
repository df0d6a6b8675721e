"""Formats that we know but do not read, each with the way to convert it."""

from __future__ import annotations

import re

from qmsla_qir.read.source import Source

_TO_PAULIS = "Map it to qubits, as with OpenFermion's jordan_wigner, and save the printed Pauli sum"
_TO_GRAPHML = "Save it as GraphML, GML or an edge list, as NetworkX and Gephi can"
_TO_CSV = "Save the matrix as CSV, .npy or .mtx"
_TO_QASM = "Export it as OpenQASM"

# A pattern for the start of the file, the format's name, and the cure.
_BINARY = (
    (rb"PAR1", "Parquet", "Convert it with pandas.read_parquet(path).to_csv"),
    (rb"ARROW1|FEA1", "Feather", "Convert it with pandas.read_feather(path).to_csv"),
    (rb"\x80[\x02-\x05]", "a Python pickle, which could run code", _TO_CSV),
    (rb"RD[XA][23]\n|X\n\0\0\0", "R's own format", "Save it with write.csv or Matrix::writeMM"),
    (rb"CDF[\x01\x02\x05]", "NetCDF", _TO_CSV),
    (rb"(?:HDF5-based )?Julia data", "Julia's JLD", "Save it with writedlm"),
    (rb"Octave-1-[LB]", "Octave's binary format", "Save it with save -v7 or save -text"),
    (rb"\x00\x12\x7b\x50", "PETSc's binary format", "Save it as Matrix Market"),
    (rb"SQLite format", "an SQLite database", _TO_CSV),
    (rb"%PDF-|\x89PNG|\xff\xd8\xff", "a PDF or a picture", _TO_CSV),
    (rb"BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|.{257}ustar", "an archive", "Unpack it"),
)
_TEXT = (
    (
        r"(?i)\A\s*[&$]FCI\b",
        "FCIDUMP, a list of molecular integrals",
        "Load it with PySCF's tools.fcidump.read or Qiskit Nature's FCIDump.from_file, map it to "
        "qubits (Jordan–Wigner), and save the Pauli sum",
    ),
    (r"\[[0-9]+\^[] ]|\AFermionic(?:Op| Operator)", "a fermionic operator", _TO_PAULIS),
    (r"\A<Hamiltonian: terms=", "PennyLane's summary, without the terms", "Save str(H)"),
    (r"\Acirq\.PauliSum\(|\"cirq_type\"", "Cirq's repr or JSON", "Save str(H), or cirq.qasm(C)"),
    (r"(?m)^p +w?cnf\b", "a DIMACS formula (CNF)", "Write its cost function as a Pauli sum"),
    (r"(?m)^p +(?:qubo|min)\b", "a DIMACS QUBO or costed flow", "Save its lines as row,col,value"),
    (
        r"(?m)^p +(?:(?:cep|ocr|hs|htd) [0-9]|[0-9]+ [0-9]+ [ud] )|^s td [0-9]|\A33D32945",
        "a relative of DIMACS (PACE's, SNAP's or SteinLib's) that is no plain graph",
        "Save its edges as an edge list",
    ),
    (r"\A#.*\n# GMT .*\n# .*\n(?!\S+ \S+ \{)", "NetworkX's adjacency list", _TO_GRAPHML),
    (r"\Anodedef>", "GDF", _TO_GRAPHML),
    (
        r"\A(?:[ <A-Z].*\n|\w+ =\n|\t.*\n|\n){0,6}"
        r"(?: +\([0-9]+, ?[0-9]+\)(?:\t| ->|  )[^(\n]+\n){2}",
        "a sparse matrix as SciPy, MATLAB or Octave displays it, which may leave entries out",
        "Save it with scipy.io.mmwrite, or as .mat",
    ),
    (
        r"(?m)^ *Columns [0-9]+ through [0-9]|^ *1\.0+e[-+][0-9]+ \*$",
        "MATLAB's or Octave's display of a matrix, scaled or in pieces",
        "Save it as .mat or CSV",
    ),
    (r"<gexf\b", "GEXF", _TO_GRAPHML),
    (r"(?m)^(?:strict +)?(?:di)?graph\b[^\n\[{]{0,80}\{", "Graphviz's DOT", _TO_GRAPHML),
    (r"(?m)^LEDA\.GRAPH", "LEDA", _TO_GRAPHML),
    (r"\A>>(?:di)?(?:graph|sparse)6<<", "graph6", _TO_GRAPHML),
    (r"(?i)\Adl[\s,]+n *=", "UCINET's DL", _TO_GRAPHML),
    (r'\A\s*\{\s*"directed": \w+,\s*"multigraph"', "NetworkX's JSON", _TO_GRAPHML),
    (r"(?m)^(?:NODE_COORD|EDGE_WEIGHT)_SECTION", "TSPLIB", "Convert it with tsplib95"),
    (r"(?m)^ROWS *\n +N ", "MPS, a linear program", _TO_CSV),
    (r"\A(?:[-+]?[0-9.]+(?: [0-9]+:[-+0-9.e]+)+ *\n){2}", "LIBSVM", "Convert it with scikit-learn"),
    (r"\A *[0-9]+ *\n.*\n *[A-Z][a-z]?(?: +-?[0-9]+\.[0-9]+){3} *\n", "XYZ, a geometry", _TO_CSV),
    (r"(?i)\A\s*(?:<\?xml|<!doctype|<html|<table)", "HTML or XML", "Get the raw file, or save CSV"),
    (r"\\begin\{(?:[pbv]?matrix|tabular|array)\}", "LaTeX", _TO_CSV),
    (r"(?m)^DECLARE \w+ (?:BIT|REAL)|^(?:CNOT|CX|CZ) [0-9]+ [0-9]+$", "Quil or Stim", _TO_QASM),
    (r"\Aversion https://git-lfs", "a Git LFS pointer", "Fetch the file with `git lfs pull`"),
)


def refuse_unread(source: Source, head: str | None = None) -> None:
    """Refuse a known format by its first bytes, or by the `head` of its text if that is given."""
    found = (
        [row[1:] for row in _BINARY if re.match(row[0], source.data, re.DOTALL)]
        if head is None
        else [row[1:] for row in _TEXT if re.search(row[0], head)]
    )
    for name, cure in found:
        raise source.error("", f"this is {name}. It is not read. {cure}.")
