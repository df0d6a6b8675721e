"""Writing placed blocks out as one flat program, with its registers, measurements and manifest."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from qmsla_qir.circuit.gates import MEASURE, RESET, RZ, Builder, Circuit, join
from qmsla_qir.encode.blocks import Blocks, Encoding
from qmsla_qir.limits import check_limit
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.interleave import interleaved
from qmsla_qir.program.manifest import Factor, Manifest, NamedQubits, Output
from qmsla_qir.program.ring import Site
from qmsla_qir.progress import tracked

# What a measured register of each role means to the decoder; any other must read zero.
_READ_AS = {"test": "sign", "axis": "axis", "left": "left", "right": "right"}
_REUSED = ("bond", "flag")


@dataclass(frozen=True)
class Step:
    """Some blocks, and the factor of a ring that they stand for, if any."""

    blocks: Blocks
    site: Site | None = None
    place: tuple[int, int] = (0, 0)  # the ring, and the factor's position in it
    switch: int | None = None

    @property
    def wires(self) -> list[int]:
        return (
            [*dict.fromkeys((*self.site.row, *self.site.col, *self.site.flags))]
            if self.site
            else []
        )


@dataclass
class Draft:
    """A program whose gates are not yet made. Its registers may list any wires in any order."""

    registers: list[NamedQubits] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)

    def declare(self, name: str, role: str, wires: Iterable[int]) -> None:
        if qubits := tuple(wires):
            self.registers.append(NamedQubits(name, role, qubits))


def assemble(
    draft: Draft, encoding: Encoding, *, measure: bool, reuse: bool = False, **facts: Any
) -> Compiled:
    """Return the program. `encoding.tolerance` is shared out, and `facts` go in the manifest."""
    held = [r for r in draft.registers if not (reuse and r.role in _REUSED)]
    wires = _Wires(draft, held, measure)
    data = sum(placed.block.holds_data for step in draft.steps for placed in step.blocks)
    encoding = encoding._replace(tolerance=encoding.tolerance / max(data, 1))
    out, factors, error = wires.out, {}, 0.0
    for number, step in enumerate(tracked(draft.steps, "Encoding")):
        wires.begin(step)
        distinct = {
            placed: placed.encoded(out.num_qubits, encoding, wires.home)
            for placed in dict.fromkeys(step.blocks)
        }
        made = [distinct[placed] for placed in step.blocks]
        start = len(out)
        for block in made:
            out.extend(block.circuit)
        check_limit("gates", len(out), "The program has at least {} gates")
        error += sum(block.error for block in made)
        if step.site:
            encoder = " + ".join(dict.fromkeys(block.encoder for block in made if block.encoder))
            sizes = tuple(len(block.circuit) for block in made)
            factors[step.place] = wires.factor(step, step.site, encoder, start, sizes)
        wires.end(step, number)
    circuit, registers = wires.finish()
    lead = _phase_gate(circuit)
    listed = [
        replace(factor, gates=tuple((a + len(lead), b + len(lead)) for a, b in factor.gates))
        for _, factor in sorted(factors.items())
    ]
    circuit, described = interleaved(join(circuit.num_qubits, [lead, circuit[:]]), listed)
    manifest = Manifest(
        qubits=circuit.num_qubits,
        two_qubit_gates=circuit.two_qubit_gates,
        registers=registers,
        outputs=wires.outputs,
        factors=described,
        encoding_error=error * facts["scale"],
        **facts,
    )
    return Compiled(manifest, circuit)


def _phase_gate(circuit: Circuit) -> Circuit:
    """Return the global phase as an RZ on a fresh qubit, which every format can hold."""
    out, phase = Builder(circuit.num_qubits), circuit.phase
    if isinstance(phase, float | int):
        phase = math.remainder(phase, 2 * math.pi)
    out.rotate(RZ, 0, -2 * phase)
    return out.build()


class _Wires:
    """Gives each wire a qubit. A wire outside the `held` registers borrows one while it is used."""

    def __init__(self, draft: Draft, held: Sequence[NamedQubits], measure: bool) -> None:
        every = [wire for register in draft.registers for wire in register.qubits]
        check_limit("qubits", len(every), "The program needs {} qubits")
        self.out, self.held = Builder(len(every)), held
        self.bit = {wire: bit for bit, wire in enumerate(every)} if measure else {}
        self.outputs = tuple(
            Output(f"{r.name}_bits", _READ_AS.get(r.role, "zero"), len(r.qubits))
            for r in draft.registers
            if measure
        )
        self.kept = [wire for register in held for wire in register.qubits]
        self.home = [-1] * len(every)
        for qubit, wire in enumerate(self.kept):
            self.home[wire] = qubit
        self.width, self.free = len(self.kept), list[int]()
        self.last_use = {w: number for number, step in enumerate(draft.steps) for w in step.wires}

    def begin(self, step: Step) -> None:
        for wire in step.wires:
            if self.home[wire] < 0 and self.free:
                self.home[wire] = self.free.pop(0)
                self.out.add(RESET, self.home[wire])
            elif self.home[wire] < 0:
                self.home[wire], self.width = self.width, self.width + 1

    def end(self, step: Step, number: int) -> None:
        for wire in step.wires:
            if self.home[wire] >= len(self.kept) and self.last_use[wire] == number:
                self.out.add(MEASURE, self.home[wire], self.bit[wire])
                self.free.append(self.home[wire])

    def factor(
        self, step: Step, site: Site, encoder: str, start: int, sizes: tuple[int, ...]
    ) -> Factor:
        row, col, flags = map(self._qubits, (site.row, site.col, site.flags))
        switch = None if step.switch is None else self.home[step.switch]
        gates, term = ((start, start + sum(sizes)),), step.place[0]
        return Factor(
            site.name, site.shape, site.role, encoder, term, gates, sizes, row, col, flags, switch
        )

    def finish(self) -> tuple[Circuit, tuple[NamedQubits, ...]]:
        for wire in self.kept if self.bit else ():
            self.out.add(MEASURE, self.home[wire], self.bit[wire])
        registers = [replace(r, qubits=self._qubits(r.qubits)) for r in self.held]
        if self.width > len(self.kept):
            registers.append(NamedQubits("bonds", "bond", tuple(range(len(self.kept), self.width))))
        return replace(self.out.build(), num_qubits=self.width), tuple(registers)

    def _qubits(self, wires: Sequence[int]) -> tuple[int, ...]:
        return tuple(self.home[wire] for wire in wires)
