"""The manifest: what a program's qubits and bits mean, and how its counts become a number."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from itertools import accumulate, pairwise
from typing import Any

from qmsla_qir.circuit.gates import Circuit, join
from qmsla_qir.errors import QmslaError

FORMAT_VERSION = 2
_NEW_IN_2: dict[str, Any] = {
    "blocks": [],
    "removed": "",
    "observable": [],
    "turn": 0.0,
    "sites": [],
    "variant": "",
}


@dataclass(frozen=True)
class NamedQubits:
    """A quantum register. `qubits` are indices into the whole program."""

    name: str
    role: str
    qubits: tuple[int, ...]


@dataclass(frozen=True)
class Output:
    """A register of measured bits. Bits are numbered through the outputs in order."""

    name: str
    role: str  # zero, sign, axis, left, right, phase, observable or other
    size: int


@dataclass(frozen=True)
class Factor:
    """One matrix of a ring, and the gates that stand for it."""

    name: str
    shape: tuple[int, ...]
    role: str  # prepare, project (the transposed circuit), apply or apply_transposed
    encoder: str
    term: int  # which ring of a sum
    gates: tuple[tuple[int, int], ...]  # each a start and a stop, counting instructions from 0
    blocks: tuple[int, ...]  # how many of those gates each block has
    row: tuple[int, ...]
    col: tuple[int, ...]
    flags: tuple[int, ...]
    switch: int | None

    def own_gates(self, circuit: Circuit) -> list[Circuit]:
        """Return the gates of each of its blocks, or one empty circuit if it has none."""
        own = join(circuit.num_qubits, (circuit[start:stop] for start, stop in self.gates))
        return [own[a:b] for a, b in pairwise(accumulate(self.blocks or (0,), initial=0))]


@dataclass(frozen=True)
class Span:
    """Where the gates are of a block that is no factor."""

    role: str
    start: int
    stop: int


@dataclass(frozen=True)
class Parity:
    """A measured Pauli string: it adds ±weight to a shot's value, by the parity of these bits."""

    weight: float
    bits: tuple[int, ...]


_LISTS = {
    "registers": NamedQubits,
    "outputs": Output,
    "factors": Factor,
    "blocks": Span,
    "observable": Parity,
}


@dataclass(frozen=True)
class Manifest:
    """Everything about a program but its gates."""

    test: str
    expression: str
    scale: float
    qubits: int
    two_qubit_gates: int
    registers: tuple[NamedQubits, ...]
    outputs: tuple[Output, ...] = ()
    factors: tuple[Factor, ...] = ()  # ring by ring, in the order of the product
    part: str | None = None
    real: bool = False  # the value is known to be real
    tilt: float = 0.5
    encoding_error: float = 0.0  # a bound on what a tolerance changed, in the value's units
    shape: tuple[int, ...] | None = None
    power: int = 0  # how often amplitude estimation applies the Grover operator
    repeated: int = 0  # how many of the first gates are the Hadamard test that it repeats
    target: str | None = None
    variant: str = ""  # which of the programs of a mitigated run this is: see devices/folding
    sites: tuple[int, ...] = ()  # each qubit's number in the user's circuit, to keep on a device
    blocks: tuple[Span, ...] = ()
    removed: str = ""  # what simplifying took from the given circuits, in words
    observable: tuple[Parity, ...] = ()  # a sum of Pauli strings, with Σ|weight| = 1
    turn: float = 0.0  # the direct test's mean is real, and e^(i·turn) multiplies it
    decode: str = "none: this is a plain circuit"  # the rule from counts to the value, in words

    @property
    def num_bits(self) -> int:
        return sum(output.size for output in self.outputs)

    def bits(self, role: str) -> list[int]:
        roles = [output.role for output in self.outputs for _ in range(output.size)]
        return [bit for bit, found in enumerate(roles) if found == role]

    def wires(self, *roles: str) -> list[int]:
        return [wire for r in self.registers if r.role in roles for wire in r.qubits]

    @property
    def is_state(self) -> bool:
        return self.test == "state"

    @property
    def is_plain(self) -> bool:
        """Whether this is a user's own circuit, of which we know no meaning."""
        return self.test == "circuit"

    def for_calibration(self) -> Manifest:
        """Return the manifest of the same program, once its gates are made to give 1."""
        return replace(self, expression="calibration", scale=1.0, encoding_error=0.0, real=True)

    def of_gates(self, circuit: Circuit, registers: tuple[NamedQubits, ...]) -> Manifest:
        """Return the manifest for a transpiled form, in which no block can be told apart."""
        sizes = replace(self, qubits=circuit.num_qubits, two_qubit_gates=circuit.two_qubit_gates)
        return replace(sizes, registers=registers, factors=(), blocks=(), repeated=0, sites=())

    @property
    def named_qubits(self) -> int:
        """The number of qubits, without a device's spare ones."""
        return sum(len(register.qubits) for register in self.registers)

    def to_json(self, *, newest: bool = False) -> dict[str, Any]:
        """Return the manifest, by default in the oldest version that can hold it."""
        lists = {key: [dict(vars(item)) for item in getattr(self, key)] for key in _LISTS}
        data = {"format_version": FORMAT_VERSION, **vars(self), **lists}
        news = any(data[key] != unset for key, unset in _NEW_IN_2.items())
        if newest or news or self.test == "direct":
            return data
        return {key: data[key] for key in data if key not in _NEW_IN_2} | {"format_version": 1}

    @classmethod
    def from_json(cls, data: Any, where: str) -> Manifest:
        """Return a checked manifest. `where` names its file in a message."""
        check_version(data, FORMAT_VERSION, where)
        data = {**_NEW_IN_2, **data} if data["format_version"] == 1 else data
        try:
            nested = {key: tuple(_made(kind, x) for x in data[key]) for key, kind in _LISTS.items()}
            manifest: Manifest = _made(cls, {**data, **nested})
            manifest._check()
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise QmslaError(
                f"The manifest of {where} is damaged ({error}). Emit the program again."
            ) from error
        return manifest

    def _check(self) -> None:
        wires = [wire for register in self.registers for wire in register.qubits]
        wires += [w for f in self.factors for w in (*f.row, *f.col, *f.flags, f.switch or 0)]
        counts = [
            self.qubits,
            self.two_qubit_gates,
            self.power,
            self.repeated,
            *(output.size for output in self.outputs),
            *wires,
            *self.sites,
        ]
        counts += [n for f in self.factors for n in (f.term, *f.blocks, *f.shape)]
        counts += [n for f in self.factors for a, b in f.gates for n in (a, b - a)]
        counts += [n for span in self.blocks for n in (span.start, span.stop - span.start)]
        bits = [bit for term in self.observable for bit in term.bits]
        counts += bits
        checks = {
            "observable": sum(abs(term.weight) for term in self.observable) <= 1 + 1e-9
            and max(bits, default=-1) < self.num_bits
            and math.isfinite(self.turn),
            "test": isinstance(self.test, str) and isinstance(self.decode, str),
            "variant": self.variant in ("", "fold1", "fold3", "fold5", "zeros", "ones"),
            "part": self.part in (None, "real", "imag", "both"),
            "scale": 0 <= self.scale < math.inf and 0 <= self.encoding_error < math.inf,
            "tilt": 0 < self.tilt < 1,
            "counts": all(type(number) is int and number >= 0 for number in counts),
            "qubits": all(wire < self.qubits for wire in wires) and self.num_bits < 10**8,
            "gate ranges": all(
                f.gates and sum(b - a for a, b in f.gates) == sum(f.blocks) for f in self.factors
            ),
        }
        for name, passed in checks.items():
            if not passed:
                raise ValueError(f"impossible {name}")


def check_version(data: Any, newest: int, where: str) -> None:
    """Refuse stored data whose format this release does not know."""
    version = data.get("format_version") if isinstance(data, dict) else None
    if type(version) is not int or version < 1:
        raise QmslaError(f"{where} has no format version, so it is damaged. Make it again.")
    if version > newest:
        raise QmslaError(
            f"{where} has format version {version}, and this release reads up to {newest}. "
            "Upgrade qmsla-qir."
        )


def _made(kind: Any, data: dict[str, Any]) -> Any:
    return kind(**{field.name: _frozen(data[field.name]) for field in fields(kind)})


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
