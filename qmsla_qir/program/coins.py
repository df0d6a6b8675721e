"""Coins: a qubit that is measured in |+⟩ is a random basis state, and its bit says which."""

from __future__ import annotations

from dataclasses import replace

from qmsla_qir.circuit.gates import CX, MEASURE, join, layer, measurements
from qmsla_qir.program.compiled import Compiled, ProgramBlock
from qmsla_qir.program.manifest import NamedQubits


def with_partners(program: Compiled) -> Compiled:
    """Return the program for a target that measures only at the end.

    Each coin is copied onto a partner qubit of its own, which is measured in its place.
    """
    if not any(span.role == "coin" for span in program.manifest.blocks):
        return program
    manifest, partners, bits, blocks = program.manifest, list[int](), list[int](), []
    for block in program.blocks:
        if block.role == "coin":
            tosses = block.gates[block.gates.kind == MEASURE]
            new = range(manifest.qubits + len(bits), manifest.qubits + len(bits) + len(tosses))
            copies = layer(CX, new, tosses.target.tolist())
            block = block._replace(
                gates=join(0, [block.gates[block.gates.kind != MEASURE], copies])
            )
            partners, bits = [*partners, *new], [*bits, *tosses.control.tolist()]
        blocks.append(block)
    registers = (*manifest.registers, NamedQubits("partner", "partner", tuple(partners)))
    wider = replace(manifest, qubits=manifest.qubits + len(partners), registers=registers)
    return Compiled.of(wider, [*blocks, ProgramBlock("measure", measurements(partners, bits))])
