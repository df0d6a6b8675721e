"""Traces of circuits: our qubits and two-qubit gates, beside the circuit that is built by hand.

Run it with `python benchmarks/circuit_traces.py`. It reads ../shared/samples, or the folder that
is given, and fails if a row passes its target or has more gates than the circuit by hand.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from qiskit import QuantumCircuit, qasm2, qasm3, transpile

import qmsla_qir as qmsla
from qmsla_qir.devices.native import fake_device

SAMPLES = (
    Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parents[2] / "shared/samples"
)
ECHO_FILE = SAMPLES / "public/ole_49x648.qasm"
ECHO = "O = pauli(Z52 Z59 Z72); U = unitary(W); ntr(O U.H O U)"
DEVICE = "fake_boston"


class Row(NamedTuple):
    name: str
    ours: qmsla.Program
    by_hand: QuantumCircuit
    most: tuple[int, int] | None = None  # qubits and two-qubit gates
    target: str | None = None


def sample(name: str) -> QuantumCircuit:
    path = SAMPLES / "circuits" / f"{name}.qasm"
    return qasm2.load(path, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)


def measured(circuit: QuantumCircuit, qubits: Any) -> QuantumCircuit:
    result = QuantumCircuit(circuit.num_qubits, len(qubits))
    result.compose(circuit, inplace=True)
    result.measure(qubits, result.clbits)
    return result


def copies(state: QuantumCircuit, count: int, spare: int = 0) -> QuantumCircuit:
    size = state.num_qubits
    result = QuantumCircuit(count * size + spare)
    for copy in range(count):
        result.compose(state, range(copy * size, (copy + 1) * size), inplace=True)
    return result


def bell_test(state: QuantumCircuit, kept: int) -> QuantumCircuit:
    """Tr ρ²: two copies, with their first `kept` qubits measured in the Bell basis."""
    result, second = copies(state, 2), range(state.num_qubits, state.num_qubits + kept)
    result.cx(range(kept), second)
    result.h(range(kept))
    return measured(result, [*range(kept), *second])


def shift_test(state: QuantumCircuit, kept: int) -> QuantumCircuit:
    """Tr ρ³: three copies, and the Hadamard test of their cyclic shift."""
    result, size = copies(state, 3, spare=1), state.num_qubits
    result.h(3 * size)
    for qubit in [*range(kept), *range(size, size + kept)]:
        result.cswap(3 * size, qubit, qubit + size)
    result.h(3 * size)
    return measured(result, [3 * size])


def hadamard_test(unitary: QuantumCircuit) -> QuantumCircuit:
    """Re Tr U: the controlled circuit, on a random basis state that costs no two-qubit gate."""
    result = QuantumCircuit(unitary.num_qubits + 1)
    result.h(0)
    result.compose(unitary.control(annotated=False), inplace=True)
    result.h(0)
    return measured(result, [0])


def rows() -> Iterator[Row]:
    def ours(text: str, circuit: Any, test: str = "direct", **options: Any) -> qmsla.Program:
        return qmsla.compile(text, {"W": circuit}, test=test, **options)

    published = qasm3.load(ECHO_FILE)
    bare = published.copy_empty_like()
    bare.data = [step for step in published.data if step.name != "barrier"]
    echo, published, bare = (
        ours(ECHO, ECHO_FILE),
        *(measured(c, [52, 59, 72]) for c in (published, bare)),
    )
    yield Row("the echo of `ole_49x648`", echo, published, (44, 214))
    yield Row("the same, by hand without its barriers", echo, bare, (44, 214))
    yield Row(f"the same, routed onto `{DEVICE}`", echo, published, (44, 214), DEVICE)

    kicked = sample("kicked_20x4")
    text = "U = unitary(W); ntr(pauli(Z10) U.H pauli(Z10) U)"
    yield Row(
        "the correlator of `kicked_20x4`", ours(text, kicked), measured(kicked, [10]), (5, 16)
    )
    butterfly = kicked.copy()
    butterfly.x(12)
    butterfly = measured(butterfly.compose(kicked.inverse()), [10])
    text = "U = unitary(W); V = U.H pauli(X12) U; ntr(pauli(Z10) V.H pauli(Z10) V)"
    yield Row("its out-of-time-order correlator", ours(text, kicked), butterfly, (5, 38))

    state, text = sample("brickwork_100x6"), "tr(density(W, 0:50)^{})"
    name = "Tr ρ² of half of `brickwork_100x6`"
    yield Row(name, ours(text.format(2), state), bell_test(state, 50), (24, 48))
    name = "Tr ρ³ of the same, by the overlap test"
    yield Row(name, ours(text.format(3), state, "overlap"), shift_test(state, 50), (36, 126))

    for file, reuse, most in (
        ("heisenberg_12x4", False, (25, 180)),
        ("heisenberg_12x4", True, (14, 170)),
        ("kicked_12x4", False, (25, 166)),
    ):
        name, unitary = f"Re Tr U of `{file}`" + ", reusing qubits" * reuse, sample(file)
        program = ours("ntr(unitary(W))", unitary, "hadamard", part="real", reuse_qubits=reuse)
        yield Row(name, program, hadamard_test(unitary), most)

    # With a Pauli on every qubit at both ends, no light cone leaves anything out.
    every = " ".join("XY"[qubit % 3 == 0] + str(qubit) for qubit in range(12))
    text = f"P = pauli({every}); U = unitary(W); ntr(P U.H P U)"
    for file in "kicked_12x4", "heisenberg_12x4":
        deep = sample(file).repeat(10).decompose()
        name = f"no cone: `{file}` ten times, with X or Y on every qubit"
        by_hand = deep.copy()
        by_hand.sdg(range(0, 12, 3))
        by_hand.h(range(12))
        yield Row(name, ours(text, deep), measured(by_hand, range(12)))


def size(circuit: QuantumCircuit) -> tuple[int, int]:
    gates = [step for step in circuit.data if step.name != "barrier"]
    return len({q for gate in gates for q in gate.qubits}), sum(len(g.qubits) == 2 for g in gates)


def level_3(circuit: QuantumCircuit, target: str | None = None) -> QuantumCircuit:
    gates = {"backend": fake_device(target)} if target else {"basis_gates": ["cx", "u"]}
    return transpile(circuit, optimization_level=3, seed_transpiler=0, **gates)


def seconds(work: Callable[[], Any]) -> float:
    """Return the least processor time of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def times() -> int:
    """Print the echo's compile times, and return how many targets they miss."""

    def emit(path: Path) -> float:
        return seconds(lambda: qmsla.compile(ECHO, {"W": path}, test="direct").to_qasm3())

    start, circuit = time.process_time(), qasm3.load(ECHO_FILE)
    loading, transpiling = time.process_time() - start, seconds(lambda: level_3(circuit))
    ours, theirs = emit(ECHO_FILE), loading + transpiling
    print(f"\nThe echo, from its file to OpenQASM 3: {ours:.2f} s.")
    print(f"Qiskit loads it in {loading:.2f} s; level 3 takes {transpiling:.2f} s more.")
    head, register, body = ECHO_FILE.read_text().partition("qubit[156] q;")
    with tempfile.TemporaryDirectory() as folder:
        longer = Path(folder, "longer.qasm")  # a turn between the copies keeps them from cancelling
        longer.write_text(head + register + "ry(0.1) q;".join([body] * 10))
        ratio = emit(longer) / ours
    print(f"Ten times the gates take {ratio:.1f} times as long.")
    return (ours > theirs) + (ratio > 15)


def main() -> int:
    warnings.simplefilter("ignore")
    missed = 0
    print(
        "| qubits / two-qubit gates | ours | target | by hand, Qiskit level 3 |\n|---|---|---|---|"
    )
    for name, program, by_hand, most, target in rows():
        ours = size(qasm3.loads(program.to_qasm3(target=target)))
        theirs = size(level_3(by_hand, target))
        cells = ["{:,} / {:,}".format(*each) if each else "" for each in (ours, most, theirs)]
        print("|", " | ".join([name, *cells]), "|", flush=True)
        missed += ours[1] > theirs[1] or bool(most and (ours[0] > most[0] or ours[1] > most[1]))
    return missed + times()


if __name__ == "__main__":
    sys.exit(bool(main()))
