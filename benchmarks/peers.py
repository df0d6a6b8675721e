"""Two-qubit gates, their depth and the compile time to prepare one state, beside the peers.

Run `python benchmarks/peers.py [PART OF A ROW'S NAME]` after `pip install ".[peers]"`. It prints
one Markdown table, and exits with 1 if we miss a target or a peer has fewer gates. Aer checks
every circuit: ours with its phase to 1e-11, a peer's up to phase to 1e-6.
"""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pytket import Circuit, OpType
from pytket.circuit import StatePreparationBox
from pytket.passes import AutoRebase, DecomposeBoxes
from qclib import state_preparation as qclib
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import StatePreparation
from qiskit_aer import AerSimulator

import qmsla_qir as qmsla
from qmsla_qir.encode.classical import as_dense

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
Tool = Callable[[np.ndarray], QuantumCircuit]


def lowered(circuit: QuantumCircuit) -> QuantumCircuit:
    return transpile(circuit, basis_gates=["cx", "u"], seed_transpiler=0, optimization_level=1)


def unit_vector(matrix: np.ndarray) -> np.ndarray:
    padded = np.zeros([1 << (n - 1).bit_length() for n in matrix.shape], matrix.dtype)
    padded[: matrix.shape[0], : matrix.shape[1]] = matrix
    return padded.ravel("F") / np.linalg.norm(padded)


def width(vector: np.ndarray) -> int:
    return len(vector).bit_length() - 1


def with_us(encoder: str, matrix: np.ndarray) -> QuantumCircuit:
    return qmsla.encode(matrix, encoder=encoder).to_qiskit()


def with_qiskit(matrix: np.ndarray) -> QuantumCircuit:
    return lowered(StatePreparation(unit_vector(matrix)).definition)


def with_qclib(method: type, matrix: np.ndarray) -> QuantumCircuit:
    vector = unit_vector(matrix)
    if method is qclib.MergeInitialize:
        entries = {
            f"{i:0{width(vector)}b}"[::-1]: complex(vector[i]) for i in np.flatnonzero(vector)
        }
        return lowered(method(entries).definition)
    return lowered(method(vector).definition)


def with_pytket(matrix: np.ndarray) -> QuantumCircuit:
    vector = unit_vector(matrix)
    theirs, circuit = Circuit(width(vector)), QuantumCircuit(width(vector))
    theirs.add_gate(StatePreparationBox(vector), list(reversed(range(width(vector)))))
    DecomposeBoxes().apply(theirs)
    AutoRebase({OpType.CX, OpType.U3}).apply(theirs)
    for command in theirs.get_commands():
        wires = [qubit.index[0] for qubit in command.qubits]
        if command.op.type == OpType.CX:
            circuit.cx(*wires)
        else:
            circuit.u(*(np.pi * turn for turn in command.op.params), *wires)
    return circuit


def with_pennylane(matrix: np.ndarray) -> QuantumCircuit:
    vector = unit_vector(matrix)
    circuit, waiting = (
        QuantumCircuit(width(vector)),
        [qml.StatePrep(vector, range(width(vector))[::-1])],
    )
    gates = {"CNOT": circuit.cx, "RY": circuit.ry, "RZ": circuit.rz}
    while waiting:
        operation = waiting.pop()
        if operation.name in gates:
            gates[operation.name](*map(float, operation.parameters), *operation.wires)
        elif operation.name != "GlobalPhase":
            waiting += reversed(operation.decomposition())
    return circuit


class Cost(NamedTuple):
    gates: float
    depth: int
    seconds: float

    def __str__(self) -> str:
        return (
            f"{self.gates} / {self.depth} / {self.seconds:.2g}" if self.gates < np.inf else "wrong"
        )


def measure(tool: Tool, matrix: np.ndarray, *, ours: bool = False) -> Cost:
    start = time.perf_counter()
    try:
        circuit = tool(matrix)
    except Exception:
        if ours:
            raise
        return Cost(np.inf, 0, 0)
    seconds = time.perf_counter() - start
    gates, depth = circuit.num_nonlocal_gates(), circuit.depth(lambda step: len(step.qubits) == 2)
    circuit.save_statevector()
    state, wanted = AerSimulator().run(circuit).result().get_statevector().data, unit_vector(matrix)
    phase = 1 if ours else np.exp(1j * np.angle(np.vdot(state, wanted)))
    right = np.linalg.norm(state * phase - wanted) < (1e-11 if ours else 1e-6)
    return Cost(gates if right else np.inf, depth, seconds)


def cases() -> Iterator[tuple[str, np.ndarray, float]]:
    """Yield each row's name, its matrix and the most gates that we may take."""
    random = np.random.default_rng(0)
    for kind in ("complex", "real"):

        def draw(*shape: int, real: bool = kind == "real") -> np.ndarray:
            return random.normal(size=shape) if real else random.normal(size=(*shape, 2)) @ [1, 1j]

        for size, target in {4: 7, 8: 46, 16: 213, 32: 900, 64: 3788}.items():
            yield f"dense {size}×{size}, {kind}", draw(size, size), target
        for rank, target in {1: 42, 2: 113}.items():
            yield f"32×32 of rank {rank}, {kind}", draw(32, rank) @ draw(rank, 32), target
        sparse = draw(1024) * (random.permutation(1024) < 20)
        yield f"32×32 with 20 non-zeros, {kind}", sparse.reshape(32, 32), 175
    for path in sorted(
        p for folder in ("graphs", "matrices", "tables") for p in DATA.glob(f"{folder}/*")
    ):
        state = qmsla.read(path, columns="1-24" if path.name.startswith("Harman74") else None)
        yield (
            path.name,
            as_dense(state.expression.source),
            2800 if path.name == "karate.mtx" else np.inf,
        )


def row(matrix: np.ndarray) -> list[Cost]:
    methods = [qclib.LowRankInitialize, qclib.UCGEInitialize]
    if np.count_nonzero(matrix) <= min(400, unit_vector(matrix).size / 2):
        methods.append(qclib.MergeInitialize)
    if matrix.size <= 1024:
        methods.append(qclib.BaaLowRankInitialize)
    return [
        measure(partial(with_us, "best"), matrix, ours=True),
        measure(partial(with_us, "auto"), matrix, ours=True),
        measure(with_qiskit, matrix),
        min(measure(partial(with_qclib, method), matrix) for method in methods),
        measure(with_pytket, matrix),
        measure(with_pennylane, matrix),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    row(np.arange(16.0).reshape(4, 4))  # so that no time includes an import
    print("| gates / depth / seconds | best | auto | Qiskit | qclib | pytket | PennyLane |")
    print("|---" * 7 + "|")
    missed = []
    for name, matrix, target in cases():
        if "".join(sys.argv[1:]) in name:
            best, auto, *peers = costs = row(matrix)
            print(f"| {name} | {' | '.join(map(str, costs))} |", flush=True)
            if best.gates > min(target, min(peers).gates) or np.inf in (best.gates, auto.gates):
                missed.append(name)
    sys.exit(f"Missed: {'; '.join(missed)}" if missed else 0)
