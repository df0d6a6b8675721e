"""A circuit as parallel NumPy arrays, one entry for each gate."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

# The compiler builds from the kinds up to CZ. Programs add MEASURE and RESET; SX and ECR appear
# only once a program has been transpiled for a device.
NAMES = ("rx", "ry", "rz", "h", "x", "z", "cx", "cz", "ecr", "sx", "measure", "reset")
RX, RY, RZ, H, X, Z, CX, CZ, ECR, SX, MEASURE, RESET = range(len(NAMES))


@dataclass(frozen=True, eq=False, repr=False)
class Circuit:
    """The unitary e^(i·phase)·Gₙ⋯G₁, with qubit 0 least significant.

    `num_qubits`, `two_qubit_gates` and `to_qiskit` are public; the arrays are internal.
    """

    num_qubits: int
    kind: NDArray[np.uint8]
    target: NDArray[np.int32]
    control: NDArray[np.int32]  # the first qubit of a two-qubit gate, a measurement's bit, or -1
    angle: NDArray[Any]  # floats, or objects if any angle holds a Qiskit Parameter
    phase: Any = 0.0

    @classmethod
    def of(
        cls,
        num_qubits: int,
        kind: ArrayLike = (),
        target: ArrayLike = (),
        control: ArrayLike = (),
        angle: Sequence[Any] | NDArray[Any] = (),
        phase: Any = 0.0,
    ) -> Circuit:
        """Return a circuit from lists, which may all be left out."""
        try:
            angles = np.asarray(angle, float)
        except TypeError:
            angles = np.fromiter(angle, object, len(angle))
        wires = np.asarray(target, np.int32), np.asarray(control, np.int32)
        return cls(num_qubits, np.asarray(kind, np.uint8), *wires, angles, phase)

    def __len__(self) -> int:
        return len(self.kind)

    def __repr__(self) -> str:
        return f"<Circuit of {len(self)} gates on {self.num_qubits} qubits>"

    def __getitem__(self, gates: slice | NDArray[Any]) -> Circuit:
        """Return some of the gates, without the global phase."""
        arrays = self.kind[gates], self.target[gates], self.control[gates], self.angle[gates]
        return Circuit(self.num_qubits, *arrays)

    def rows(self) -> Iterator[tuple[int, int, int, Any]]:
        """Yield each gate's kind, target, control and angle."""
        columns = self.kind, self.target, self.control, self.angle
        return zip(*(column.tolist() for column in columns), strict=True)

    @property
    def is_two_qubit(self) -> NDArray[np.bool_]:
        return (self.kind >= CX) & (self.kind <= ECR)

    @property
    def two_qubit_gates(self) -> int:
        """The number of two-qubit gates."""
        return int(np.count_nonzero(self.is_two_qubit))

    @property
    def has_device_gates(self) -> bool:
        return bool(((self.kind == SX) | (self.kind == ECR)).any())

    def busy_qubits(self) -> list[int]:
        """Return the qubits that have a gate, in order."""
        return list(np.unique(np.r_[self.target, self.control[self.is_two_qubit]]).tolist())

    def gate_bytes(self) -> bytes:
        """Return the gates, without the global phase, for hashing."""
        return b"".join(a.tobytes() for a in (self.kind, self.target, self.control, self.angle))

    def two_qubit_depth(self) -> int:
        pairs, depth = self[self.is_two_qubit], [0] * self.num_qubits
        for a, b in zip(pairs.control.tolist(), pairs.target.tolist(), strict=True):
            depth[a] = depth[b] = max(depth[a], depth[b]) + 1
        return max(depth, default=0)

    @property
    def is_symbolic(self) -> bool:
        return self.angle.dtype == object or not isinstance(self.phase, float | int)

    @property
    def is_real(self) -> bool:
        """Whether the gates alone show that the unitary is real."""
        if self.is_symbolic:
            return isinstance(self.phase, float) and not (
                self.phase % np.pi or np.isin(self.kind, (RX, RZ)).any()
            )
        half_turns = self.angle[(self.kind == RX) | (self.kind == RZ)] / np.pi
        whole = np.append(half_turns, self.phase / np.pi - half_turns.sum() / 2)
        return bool(np.all(np.abs(whole - np.round(whole)) < 1e-14))

    def on(self, wires: Sequence[int] | NDArray[Any], num_qubits: int) -> Circuit:
        """Return the same gates with qubit i moved to wires[i] of a wider circuit."""
        lookup = np.append(np.asarray(wires, np.int32), np.int32(-1))
        control = np.where(
            self.kind == MEASURE, self.control, lookup.take(self.control, mode="wrap")
        )
        return replace(self, num_qubits=num_qubits, target=lookup[self.target], control=control)

    def conjugate(self) -> Circuit:
        flipped = (self.kind == RX) | (self.kind == RZ)
        return replace(self, angle=np.where(flipped, -self.angle, self.angle), phase=-self.phase)

    def transpose(self) -> Circuit:
        angle = np.where(self.kind == RY, -self.angle, self.angle)
        return replace(replace(self, angle=angle)[::-1], phase=self.phase)

    def inverse(self) -> Circuit:
        return replace(self[::-1], angle=-self.angle[::-1], phase=-self.phase)

    def without_rx(self) -> Circuit:
        """Return the same unitary with each RX as an RY between two RZ.

        qirrunner 0.9.7 runs RX(π), or neighbouring RX that add up to it, as Y.
        """
        is_rx = self.kind == RX
        if not is_rx.any():
            return self
        result = self[np.repeat(np.arange(len(self)), 1 + 2 * is_rx)]
        before, middle, after = np.flatnonzero(result.kind == RX).reshape(-1, 3).T
        result.kind[before], result.kind[middle], result.kind[after] = RZ, RY, RZ
        result.angle[before], result.angle[after] = np.pi / 2, -np.pi / 2
        return replace(result, phase=self.phase)

    def same_gates(self, other: Circuit) -> bool:
        """Whether both list the same gates, whatever their global phases."""
        fields = "kind", "target", "control", "angle"
        return all(np.array_equal(getattr(self, f), getattr(other, f)) for f in fields)

    def to_qiskit(
        self,
        registers: Mapping[str, int] | None = None,
        outputs: Mapping[str, int] | None = None,
    ) -> QuantumCircuit:
        """Return the same unitary as a Qiskit circuit, phase included, on these registers."""
        from qiskit.circuit import (
            CircuitInstruction,
            ClassicalRegister,
            QuantumCircuit,
            QuantumRegister,
        )
        from qiskit.circuit.library import get_standard_gate_name_mapping

        sizes = {"q": self.num_qubits} if registers is None else registers
        result = QuantumCircuit(
            *(QuantumRegister(size, name) for name, size in sizes.items() if size),
            *(ClassicalRegister(size, name) for name, size in (outputs or {}).items()),
            global_phase=self.phase,
        )
        qubits, bits, standard = result.qubits, result.clbits, get_standard_gate_name_mapping()
        gates = [standard[name] for name in NAMES]
        rotate = result.rx, result.ry, result.rz
        for kind, target, control, angle in self.rows():
            if kind <= RZ:
                rotate[kind](angle, qubits[target])
            else:
                on = (qubits[control], qubits[target]) if CX <= kind <= ECR else (qubits[target],)
                into = (bits[control],) if kind == MEASURE else ()
                result._append(CircuitInstruction(gates[kind], on, into))  # the fast path
        return result


def join(num_qubits: int, circuits: Iterable[Circuit]) -> Circuit:
    """Return the circuits one after another, the first acting first."""
    parts = [Circuit.of(num_qubits), *circuits]
    return Circuit(
        num_qubits,
        np.concatenate([part.kind for part in parts]),
        np.concatenate([part.target for part in parts]),
        np.concatenate([part.control for part in parts]),
        np.concatenate([part.angle for part in parts]),
        sum(part.phase for part in parts),
    )


def layer(kind: int, targets: Sequence[int], controls: Sequence[int] | None = None) -> Circuit:
    """Return one gate without an angle on each target."""
    size = len(targets)
    others = [-1] * size if controls is None else controls
    width = max([*targets, *(others if kind != MEASURE else ())], default=-1) + 1
    return Circuit.of(width, [kind] * size, targets, others, [0] * size)


def measurements(qubits: Sequence[int], bits: Sequence[int]) -> Circuit:
    return layer(MEASURE, qubits, bits)


class Builder:
    """Collects single gates and whole circuits, in the order in which they act."""

    def __init__(self, num_qubits: int) -> None:
        self.num_qubits = num_qubits
        self.phase: Any = 0.0
        self._parts: list[Circuit] = []
        self._loose: list[Any] = []  # four entries to a gate: tuples would keep the collector busy
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, kind: int, target: int, control: int = -1, angle: Any = 0.0) -> None:
        self._loose += kind, target, control, angle
        self._count += 1
        if len(self._loose) > 2**18:
            self._pack()

    def cx(self, control: int, target: int) -> None:
        self.add(CX, target, control)

    def rotate(self, kind: int, target: int, angle: Any) -> None:
        """Add a rotation, unless it turns by nothing."""
        if not isinstance(angle, float | int) or abs(angle) > 1e-15:
            self.add(kind, target, -1, angle)

    def phase_gate(self, target: int, angle: Any) -> None:
        """Add diag(1, e^(i·angle))."""
        self.rotate(RZ, target, angle)
        self.phase += angle / 2

    def extend(self, circuit: Circuit, wires: Sequence[int] | None = None) -> None:
        self._pack()
        self._parts.append(circuit if wires is None else circuit.on(wires, self.num_qubits))
        self._count += len(circuit)

    def build(self) -> Circuit:
        self._pack()
        whole = join(self.num_qubits, self._parts)
        return replace(whole, phase=whole.phase + self.phase)

    def _pack(self) -> None:
        if self._loose:
            kind, target, control, angle = (self._loose[start::4] for start in range(4))
            self._parts.append(Circuit.of(self.num_qubits, kind, target, control, angle))
            self._loose = []
