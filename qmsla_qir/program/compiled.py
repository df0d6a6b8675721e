"""A compiled program: flat gates with their manifest."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from qmsla_qir.circuit.gates import MEASURE, RESET, RY, Circuit
from qmsla_qir.circuit.qiskit_io import to_qiskit
from qmsla_qir.errors import QmslaError
from qmsla_qir.program.manifest import Manifest

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


def tilt_angle(tilt: float) -> float:
    """Return the RY angle that makes √tilt·|0⟩ + √(1 − tilt)·|1⟩."""
    if not 0 < tilt < 1:
        raise QmslaError(f"The tilt cannot be {tilt}. Give a weight between 0 and 1, such as 0.1.")
    return 2 * math.atan2(math.sqrt(1 - tilt), math.sqrt(tilt))


class Compiled:
    """Gates that run from |0…0⟩, measurements included, and what they mean.

    Gates may be given as a function, which is called when they are first needed. For amplitude
    estimation, `base` is the Hadamard test that those gates would repeat.
    """

    def __init__(
        self,
        manifest: Manifest,
        gates: Circuit | Callable[[], Circuit],
        base: Compiled | None = None,
    ) -> None:
        self.manifest, self._gates, self.base = manifest, gates, base

    @cached_property
    def circuit(self) -> Circuit:
        return self._gates if isinstance(self._gates, Circuit) else self._gates()

    @property
    def size(self) -> int:
        """The number of gates, or nearly that if they would have to be built to be counted."""
        if self.base is None:
            return len(self.circuit)
        return self.manifest.repeated * (2 * self.manifest.power + 1)

    @property
    def qubits_in_use(self) -> int:
        """The number of qubits, without those of a device that stay idle."""
        if self.manifest.named_qubits == self.manifest.qubits:
            return self.manifest.qubits
        named = [wire for register in self.manifest.registers for wire in register.qubits]
        return len({*named, *self.circuit.busy_qubits()})

    @property
    def needs_reset(self) -> bool:
        """Whether any qubit is reset, or any gate comes after a measurement."""
        if self.base is not None:
            return False
        measured = self.circuit.kind == MEASURE
        return bool((self.circuit.kind == RESET).any() or (measured[:-1] & ~measured[1:]).any())

    def register_sizes(self) -> dict[str, int]:
        """Return the registers to declare. On a device's own qubits there is just one."""
        registers = self.manifest.registers
        if [wire for r in registers for wire in r.qubits] != list(range(self.circuit.num_qubits)):
            return {"q": self.circuit.num_qubits}
        return {register.name: len(register.qubits) for register in registers}

    def to_qiskit(self) -> QuantumCircuit:
        """Return the circuit, with the manifest under the metadata key "qmsla"."""
        outputs = {output.name: output.size for output in self.manifest.outputs}
        circuit = to_qiskit(self.circuit, self.register_sizes(), outputs)
        circuit.metadata = {"qmsla": self.manifest.to_json()}
        return circuit

    def check_bound(self) -> None:
        if self.circuit.is_symbolic:
            raise QmslaError(
                "The circuit has unbound parameters. Call assign_parameters() on the Qiskit "
                "circuit first."
            )

    def with_tilt(self, tilt: float) -> Compiled:
        """Return a Hadamard test with another tilt, which only its first RY holds."""
        circuit, angle = self.circuit, self.circuit.angle.copy()
        test = self.manifest.wires("test")[0]
        angle[np.argmax((circuit.kind == RY) & (circuit.target == test))] = tilt_angle(tilt)
        return Compiled(replace(self.manifest, tilt=tilt), replace(circuit, angle=angle))
