"""The targets: one table of what each toolchain or device takes, and what a job there costs.

Limits and prices are those of the azure-quantum SDK 3.13 and of Microsoft's pages on Azure
Quantum's providers and pricing, as of August 2026. Error rates are rough, and serve only to warn.
"""

from __future__ import annotations

import difflib
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qmsla_qir.circuit.gates import MEASURE, RESET
from qmsla_qir.errors import QmslaError
from qmsla_qir.program.compiled import Compiled


class QasmDialect(NamedTuple):
    """What an OpenQASM consumer needs."""

    stdgates: bool = True  # without it the gates are built in
    cx: str = "cx"
    phase: str = "p"
    named_registers: bool = True  # or else one register of qubits and one of bits


class QirDialect(NamedTuple):
    """What a QIR consumer needs. A program that resets qubits is adaptive in any case."""

    opaque: bool = False  # `ptr` (QIR 2), or `%Qubit*` (QIR 1)
    adaptive: bool = False
    cx: str = "cx"


class Tariff(NamedTuple):
    """A job costs `base`, and for each shot the rates of its operations."""

    unit: str = ""
    base: float = 0.0
    one_qubit: float = 0.0
    two_qubit: float = 0.0
    readout: float = 0.0  # preparing, measuring or resetting a qubit

    def price(self, jobs: Iterable[tuple[Compiled, int]]) -> str:
        """Return the list price, in words, of jobs that each run a program for some shots."""
        total = 0.0
        for (program, shots), times in Counter(jobs).items():
            circuit, two = program.circuit, program.circuit.two_qubit_gates
            readouts = int(np.isin(circuit.kind, (MEASURE, RESET)).sum())
            each = self.one_qubit * (len(circuit) - two - readouts) + self.two_qubit * two
            each += self.readout * (readouts + circuit.num_qubits)
            total += times * (self.base + shots * each)
        return f"{total:,.2f} {self.unit}" if total else "free"


@dataclass(frozen=True)
class Target:
    """What a toolchain or a device takes. A limit is None if there is none, or if it varies."""

    name: str
    description: str
    formats: tuple[str, ...]
    provider: str | None = None  # "azure" or "ibm"; None if the target only names a dialect
    qubits: int | None = None
    shots: int | None = None  # in one job
    can_reset: bool = True
    simulator: bool = False
    two_qubit_error: float | None = None
    qir: QirDialect = QirDialect()  # noqa: RUF009
    qasm: QasmDialect = QasmDialect()  # noqa: RUF009
    tariff: Tariff | None = None
    counts: str | None = None  # the source of bare bit strings, if only one is likely

    @property
    def format(self) -> str:
        """The file format to write when none is asked for."""
        return self.formats[0]

    @property
    def is_routed(self) -> bool:
        """Whether programs must be in the device's own gates, on its own couplers."""
        return self.provider == "ibm"

    @property
    def is_fake(self) -> bool:
        return self.name.startswith("fake_")


PLAIN = Target("plain", "no target", ("qasm3", "qir", "qir-bc"), counts="qiskit")

_FREE = Tariff()
_HQC = Tariff("HQC", 5, 1 / 5000, 10 / 5000, 5 / 5000)
_ARIA = Tariff("USD", 97.50, 0.000220, 0.000975)  # with error mitigation, the default
_FORTE = Tariff("USD", 168.195, 0.0001645, 0.001121)

_BASE = Target("", "", ("qir",), "azure", shots=10_000, can_reset=False)
_QUANTINUUM = replace(
    _BASE, formats=("qir", "qir-bc"), can_reset=True, qir=QirDialect(adaptive=True, cx="cnot")
)
_IBM = Target("", "", ("qasm3",), "ibm", shots=10_000_000, two_qubit_error=0.005, counts="qiskit")

_EHQC = _HQC._replace(unit="eHQC")
_AZURE = (  # name, description, qubits, two-qubit error, tariff
    ("quantinuum.qpu.h2-1", "Quantinuum H2-1", 56, 0.0015, _HQC),
    ("quantinuum.qpu.h2-2", "Quantinuum H2-2", 56, 0.0015, _HQC),
    ("quantinuum.qpu.helios-1", "Quantinuum Helios", 98, 0.0008, None),
    ("quantinuum.sim.h2-1e", "H2-1 emulator, with noise", 32, 0.0015, _EHQC),
    ("quantinuum.sim.h2-2e", "H2-2 emulator, with noise", 32, 0.0015, _EHQC),
    ("quantinuum.sim.helios-1e", "Helios emulator, with noise", 98, 0.0008, None),
    ("quantinuum.sim.h2-1sc", "H2-1 syntax checker, gives only zeros", 56, None, _FREE),
    ("quantinuum.sim.h2-2sc", "H2-2 syntax checker, gives only zeros", 56, None, _FREE),
    ("quantinuum.sim.helios-1sc", "Helios syntax checker, gives only zeros", 98, None, None),
    ("ionq.qpu.aria-1", "IonQ Aria 1", 25, 0.004, _ARIA),
    ("ionq.qpu.forte-1", "IonQ Forte 1", 36, 0.004, _FORTE),
    ("ionq.qpu.forte-enterprise-1", "IonQ Forte Enterprise 1", 36, 0.004, _FORTE),
    ("ionq.simulator", "IonQ's ideal simulator", 29, None, _FREE),
    ("rigetti.qpu.cepheus-1-108q", "Rigetti Cepheus-1-108Q", 108, 0.009, None),
    ("rigetti.sim.qvm", "Rigetti's ideal simulator", 20, None, _FREE),
)

TARGETS: tuple[Target, ...] = (
    *(
        replace(
            _QUANTINUUM if name.startswith("quantinuum") else _BASE,
            name=name,
            description=description,
            qubits=qubits,
            simulator=".sim" in name,
            two_qubit_error=error,
            tariff=tariff,
        )
        for name, description, qubits, error, tariff in _AZURE
    ),
    replace(_IBM, name="ibm_*", description="an IBM device, such as ibm_fez"),
    replace(
        _IBM,
        name="fake_*",
        description="a local copy of one, such as fake_torino",
        simulator=True,
        tariff=_FREE,
    ),
    Target(
        "braket",
        "Amazon Braket's OpenQASM",
        ("qasm3",),
        can_reset=False,
        qasm=QasmDialect(stdgates=False, cx="cnot", phase="phaseshift", named_registers=False),
        counts="braket",
    ),
    Target("qir1", "QIR 1, with typed pointers", ("qir",)),
    Target("qir2", "QIR 2, with opaque pointers", ("qir", "qir-bc"), qir=QirDialect(opaque=True)),
)


def find_target(name: str) -> Target:
    """Return the target of this name, whatever its case."""
    wanted = str(name).lower()
    for target in TARGETS:
        if re.fullmatch(re.escape(target.name).replace(r"\*", "[a-z0-9_]+"), wanted):
            return replace(target, name=wanted)
    names = [target.name for target in TARGETS if "*" not in target.name]
    near = [n for n in names if wanted and wanted in n] or difflib.get_close_matches(
        wanted, [*names, "fake_torino", "ibm_fez"]
    )
    hint = f"Did you mean {' or '.join(near[:3])}? " if near else ""
    raise QmslaError(f"There is no target {name!r}. {hint}`qmsla targets` lists them all.")


def target_of(name: str | None) -> Target:
    """Return the target that a manifest names."""
    return PLAIN if name is None else find_target(name)
