"""Block encodings beside Qrisp, PennyLane's FABLE and Qualtran, and the jobs that rest on them.

Run `python benchmarks/block_encodings.py`. A peer that is not installed is left out. Each
library's block is checked against its matrix at a small size. It exits with 1 on a miss.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import reduce
from operator import add, mul
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

import qmsla_qir as qmsla

GRAPHS = Path(__file__).resolve().parents[2] / "shared/data/graphs"
BAND = {-1: -1, 0: 2, 1: -1}
LARGEST_DENSE = 256  # rows, for FABLE, whose gates grow with the entries


class Made(NamedTuple):
    gates: int
    qubits: int
    alpha: float
    block: Callable[[], Any]  # the encoded matrix, by simulation


def grid(side: int) -> qmsla.MatrixState:
    t, one = qmsla.banded(BAND, side), qmsla.identity(side)
    return qmsla.kronecker(t, one) + qmsla.kronecker(one, t)


def dense_grid(side: int) -> Any:
    t = sum(value * np.eye(side, k=k) for k, value in BAND.items())
    return np.kron(t, np.eye(side)) + np.kron(np.eye(side), t)


def chain_terms(sites: int) -> list[tuple[str, list[int], float]]:
    pairs = zip("XYZ", (1.0, 0.8, 0.6), (0.3, 0.2, 0.5), strict=True)
    return [
        (letter * length, [*range(site, site + length)], value)
        for letter, coupling, field in pairs
        for length, value in ((2, coupling), (1, field))
        for site in range(sites - length + 1)
    ]


def chain(sites: int) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_list(chain_terms(sites), sites)


def from_qiskit(circuit: QuantumCircuit, system: list[int], alpha: float) -> Made:
    plain = transpile(circuit, basis_gates=["cx", "u"], optimization_level=1)
    states = range(2 ** min(len(system), 4))
    places = [sum((n >> i & 1) << q for i, q in enumerate(system)) for n in states]

    def column(place: int) -> Any:
        run = QuantumCircuit(plain.num_qubits)
        for qubit in system:
            run.x(qubit) if place >> qubit & 1 else run.id(qubit)
        run.compose(plain, inplace=True)
        run.save_amplitudes(places)
        return AerSimulator(method="statevector").run(run).result().data()["amplitudes"]

    gates = plain.count_ops().get("cx", 0)
    return Made(gates, plain.num_qubits, alpha, lambda: alpha * np.array([*map(column, places)]).T)


def ours(job: str, size: int) -> Made:
    circuit, ancillas, alpha = qmsla.to_block_encoding(grid(size) if job == "grid" else chain(size))
    made = from_qiskit(circuit, [*range(circuit.num_qubits - ancillas)], alpha)
    return made._replace(gates=sum(len(step.qubits) == 2 for step in circuit.data))


def qrisp(job: str, size: int) -> Made:
    from qrisp import QuantumFloat, operators
    from qrisp.block_encodings import BlockEncoding

    if job == "grid":
        one = BlockEncoding.from_eye(0)
        shifts = BlockEncoding.from_eye(1) + BlockEncoding.from_eye(-1)
        encoding = 4 * one.kron(one) - shifts.kron(one) - one.kron(shifts)
        operands = [QuantumFloat(size.bit_length() - 1) for _ in range(2)]
    else:
        terms = (
            value * reduce(mul, map(getattr(operators, letters[0]), sites))
            for letters, sites, value in chain_terms(size)
        )
        encoding = BlockEncoding.from_foqcs_lcu_operator(reduce(add, terms))
        operands = [QuantumFloat(size)]
    encoding.apply(*operands)
    session, alpha = operands[0].qs, float(encoding.alpha)
    system = [session.qubits.index(qubit) for operand in operands for qubit in operand]
    # Compiling saves gates and qubits, but takes the operands to start at 0. So check before it.
    block = from_qiskit(session.transpile().to_qiskit(), system, alpha).block
    return from_qiskit(session.compile().transpile().to_qiskit(), [], alpha)._replace(block=block)


def fable(job: str, size: int) -> Made | None:
    import pennylane as qml

    rows = size**2 if job == "grid" else 2**size
    if rows > LARGEST_DENSE:
        return None
    matrix, width = (
        dense_grid(size) if job == "grid" else chain(size).to_matrix(),
        rows.bit_length(),
    )
    if job == "chain":  # it takes real matrices only
        return None
    largest, wires = np.abs(matrix).max(), range(2 * width - 1)
    gate = qml.FABLE(matrix.real / largest, wires=wires, tol=1e-12)
    gates = sum({"CNOT": 1, "SWAP": 3}.get(step.name, 0) for step in gate.decomposition())
    alpha = rows * largest
    return Made(gates, len(wires), alpha, lambda: alpha * qml.matrix(gate, wires)[:rows, :rows])


def qualtran(job: str, size: int) -> Made | None:
    """Count the two-qubit gates in Cirq's decomposition of its sum of unitaries."""
    import cirq
    from qualtran import BloqBuilder
    from qualtran.bloqs import basic_gates
    from qualtran.bloqs.block_encoding import LinearCombination, TensorProduct, Unitary
    from qualtran.resource_counting import QubitCount, get_cost_value

    if job == "grid":  # not compared: its sparse matrices need an oracle that is written by hand
        return None
    gate = {letter: getattr(basic_gates, f"{letter}Gate")() for letter in "XYZ"}
    gate["I"] = basic_gates.Identity()
    labels, values = zip(*chain(size).to_list(), strict=True)
    strings = (TensorProduct(tuple(Unitary(gate[each]) for each in label)) for label in labels)
    bloq = LinearCombination(tuple(strings), tuple(np.real(values).tolist()), lambd_bits=10)
    circuit = bloq.decompose_bloq().to_cirq_circuit()
    steps = cirq.decompose(circuit, keep=lambda step: len(step.qubits) <= 2, on_stuck_raise=None)
    pairs = sum(len(step.qubits) == 2 for step in steps)

    def block() -> Any:
        builder, sizes = BloqBuilder(), {r.name: r.bitsize for r in bloq.signature}
        system = builder.add_register("system", sizes.pop("system"))
        zeros = {name: builder.add(basic_gates.IntState(0, n)) for name, n in sizes.items()}
        ends = builder.add_d(bloq, system=system, **zeros)
        for name, n in sizes.items():
            builder.add(basic_gates.IntEffect(0, n), val=ends[name])
        return bloq.alpha * builder.finalize(system=ends["system"]).tensor_contract()

    return Made(pairs, get_cost_value(bloq, QubitCount()), bloq.alpha, block)


def cell(library: Callable[[str, int], Made | None], job: str, size: int) -> str:
    small = 4 if job == "grid" else 2 if library is qualtran else 3
    matrix = dense_grid(small) if job == "grid" else chain(small).to_matrix()
    try:
        made = library(job, size)
    except ImportError:
        return "not installed"
    if made is None:
        return ""
    slack = 0.01 if library is qualtran else 1e-6  # it rounds the weights to 10 bits
    mark = "" if np.allclose(library(job, small).block(), matrix, atol=slack) else " (wrong)"
    return f"{made.gates:,} / {made.qubits} / {made.alpha:.4g}{mark}"


def blocks() -> list[bool]:
    print("| gates / qubits / α | ours | Qrisp | FABLE | Qualtran |\n|---|---|---|---|---|")
    met = []
    for name, job, size, most in (
        ("Laplacian of a 16×16 grid", "grid", 16, 300),
        ("Laplacian of a 256×256 grid", "grid", 256, 300),
        ("XYZ chain with three fields, 8 sites", "chain", 8, 803),
        ("the same, 16 sites", "chain", 16, 803),
    ):
        cells = [cell(library, job, size) for library in (ours, qrisp, fable, qualtran)]
        print("|", " | ".join([name, *cells]), "|", flush=True)
        met.append(ours(job, size).gates <= most and "(" not in cells[0])
    return met


def lattice(side: int = 64) -> bool:
    line = 2 - 2 * np.cos(np.pi * np.arange(1, side + 1) / (side + 1))
    exact = np.log(line[:, None] + line + 0.5).sum()
    start, matrix = time.perf_counter(), grid(side) + 0.5 * qmsla.identity(side**2)
    bundle = qmsla.spectral_plan(matrix, "logdet", relative_error=0.01)
    result = qmsla.run(bundle, seed=1)
    deepest = max(program.two_qubit_gates for program in bundle.programs)
    print(f"\nlog det on a {side}×{side} grid: at most {deepest:,} two-qubit gates (target 5,000).")
    print(f"{result}, and exactly {exact:.1f}, in {time.perf_counter() - start:.0f} s.")
    return deepest <= 5000 and abs(result.value - exact) < 0.015 * exact


def triangles(file: str, most: float) -> bool:
    a = qmsla.read(GRAPHS / file)
    programs = qmsla.trace([a] * 3), qmsla.trace([a] * 3, placement="pauli")
    best, states = (program.two_qubit_gates * program.scale**2 for program in programs)
    print(f"Tr A³ of {file}: gates × scale² {best:.3g} (target {most:.3g}); as states {states:.3g}")
    return best <= most


def sparse_encoder() -> bool:
    def cost(entries: int) -> tuple[float, int]:
        random = np.random.default_rng(0)
        places = tuple(random.integers(2**14, size=(2, entries)))
        matrix = scipy.sparse.coo_array((random.normal(size=entries), places), (2**14,) * 2)
        start = time.process_time()
        program = qmsla.prepare(qmsla.encode(matrix, encoder="sparse"))
        return time.process_time() - start, program.two_qubit_gates

    small, large = (min(cost(entries) for _ in range(3)) for entries in (2000, 20_000))
    seconds, gates = np.divide(large, small)
    print(
        f"Sparse encoder, ten times the non-zeros: {seconds:.1f}× the time, {gates:.1f}× the gates"
    )
    return bool(seconds < 1.25 * gates)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    met = [*blocks(), lattice(), sparse_encoder()]
    met += [triangles("karate.mtx", 1.58e11 / 8), triangles("football.txt", 5.23e15 / 300)]
    sys.exit(not all(met))
