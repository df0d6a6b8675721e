"""The tests that read a ring's amplitude: the Hadamard, overlap and swap tests."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count

from qmsla_qir.algebra.expression import Expression
from qmsla_qir.algebra.lowered import to_scale
from qmsla_qir.algebra.sums import one_hot
from qmsla_qir.circuit.gates import CZ, RY, RZ, Builder, Circuit, H
from qmsla_qir.encode.blocks import (
    Blocks,
    Encoding,
    GateBlock,
    conjugate_blocks,
    moved,
    place,
    switched,
    transpose_blocks,
)
from qmsla_qir.encode.states.choose import CHOICES
from qmsla_qir.errors import QmslaError, check_choice
from qmsla_qir.program.assemble import Draft, Step, assemble
from qmsla_qir.program.balance import balanced
from qmsla_qir.program.compiled import Compiled, tilt_angle
from qmsla_qir.program.rewrite import Product, describe, rewritten
from qmsla_qir.program.ring import PLACEMENTS, Ring, Site, ring

TESTS = ("hadamard", "overlap", "swap")
PARTS = ("real", "imag", "both")


@dataclass(frozen=True)
class Options:
    """How to compile a trace. `qmsla.trace` documents each field."""

    test: str = "hadamard"
    part: str | None = None
    measure: bool = True
    tilt: float | None = None
    encoder: str = "auto"
    tolerance: float = 0.0
    balance: bool = False
    reuse_qubits: bool = False
    least_depth: bool = False
    placement: str = "auto"

    def __post_init__(self) -> None:
        check_choice("encoder", self.encoder, CHOICES)
        check_choice("test", self.test, TESTS)
        check_choice("part", self.part or "real", PARTS)
        check_choice("placement", self.placement, PLACEMENTS)
        if self.test != "hadamard" and (self.part, self.tilt) != (None, None):
            raise QmslaError(
                f"The {self.test} test gives only a magnitude, so it has no part and no tilt. "
                "Leave them out, or use the hadamard test."
            )
        if not 0 <= self.tolerance < 1:
            raise QmslaError(
                f"The tolerance cannot be {self.tolerance}. "
                "Give a share of the scale from 0 to below 1, such as 0.01."
            )
        if self.reuse_qubits and (not self.measure or self.test == "swap" or self.least_depth):
            raise QmslaError(
                "--reuse-qubits measures as it goes, one factor after another. Leave it out, or "
                "leave out --no-measure, --least-depth and --test swap."
            )

    @property
    def encoding(self) -> Encoding:
        return Encoding(self.encoder, self.tolerance)


def compile_trace(products: Sequence[Product], options: Options) -> Compiled:
    """Return the program for a sum of traces."""
    terms = rewritten(products, split=options.test != "swap")
    if len(terms) > 1 and (options.test == "swap" or options.least_depth):
        raise QmslaError(
            "The swap test and --least-depth take one trace, but this is a sum of "
            f"{len(terms)}. Leave that option out, or compile each trace on its own."
        )
    expression = describe(terms or products)
    real = all(not c.imag and all(f.is_real for f in factors) for c, factors in terms)
    if options.balance:
        terms = [term._replace(factors=balanced(term.factors)) for term in terms]
    wires, draft = count(), Draft()
    rings = [ring(term, wires, options.placement) for term in terms or [Product(0, ())]]
    scale = to_scale(sum((made.weight for made in rings), Fraction(0)), expression)
    part, tilt = None, 0.5 if options.tilt is None else options.tilt
    if options.test == "hadamard":
        part = options.part or ("real" if real else "both")
        _hadamard_test(draft, rings, wires, part, tilt, options)
    elif options.test == "swap":
        _swap_test(draft, rings[0], wires)
    else:
        _add_rings(draft, rings, wires, [None], not options.reuse_qubits)
    if not draft.registers:
        draft.declare("flag", "flag", [next(wires)])  # to hold the phase
    return assemble(
        draft,
        options.encoding,
        measure=options.measure,
        reuse=options.reuse_qubits and any(any(made.bonds) for made in rings),
        test=options.test,
        expression=expression,
        scale=scale,
        part=part,
        real=real,
        tilt=tilt,
    )


def compile_state(matrix: Expression, options: Options) -> Compiled:
    """Return the program that prepares a matrix state and measures nothing."""
    a, draft, wires = matrix.state.canonical(), Draft(), count()
    for name, size in a.register_sizes().items():
        draft.declare(name, name, [next(wires) for _ in range(size)])
    row, col = a.row.wires, a.col.wires
    site = Site(matrix.name, a.shape, "prepare", a.blocks, row, col, a.flags, a.weight)
    draft.steps.append(Step(a.blocks, site))
    facts = {"test": "state", "expression": matrix.name, "scale": matrix.scale, "shape": a.shape}
    return assemble(draft, options.encoding, measure=False, reuse=False, **facts)


def _gates(circuit: Circuit, wires: Sequence[int]) -> Step:
    return Step(place(GateBlock(circuit), wires))


def _add_rings(
    draft: Draft,
    rings: Sequence[Ring],
    wires: Iterator[int],
    switches: Sequence[int | None],
    layered: bool,
) -> None:
    """Add the rings, steered by the switches in turn. Each ring of a sum has its own selector."""
    prepare: Blocks = ()
    selectors = [next(wires) for _ in rings] if len(rings) > 1 else []
    if selectors:
        total = sum(made.weight for made in rings)
        amplitudes = [math.sqrt(made.weight / total) for made in rings]
        prepare = switched(one_hot(amplitudes, selectors), switches[0])
    draft.declare("select", "select", selectors)
    draft.steps.append(Step(prepare))
    for term, made in enumerate(rings):
        _declare(draft, made, f"term{term}_" if selectors else "")
        turns = {"prepare": count(), "project": count(), "apply": count()}
        for position in made.schedule(layered):
            site = made.sites[position]
            turn = next(turns[site.role.removesuffix("_transposed")]) % len(switches)
            switch = selectors[term] if selectors else switches[turn]
            draft.steps.append(Step(switched(site.blocks, switch), site, (term, position), switch))
    draft.steps.append(Step(transpose_blocks(prepare)))


def _declare(draft: Draft, made: Ring, prefix: str) -> None:
    for number, bond in enumerate(made.bonds):
        draft.declare(f"{prefix}bond{number}", "bond", bond)
    for number, site in enumerate(made.sites):
        draft.declare(f"{prefix}flag{number}", "flag", site.flags)


def _hadamard_test(
    draft: Draft,
    rings: Sequence[Ring],
    wires: Iterator[int],
    part: str,
    tilt: float,
    options: Options,
) -> None:
    """Steer the rings by a test qubit, or by a GHZ state with a qubit for each prepared factor."""
    size = sum(site.role == "prepare" for site in rings[0].sites) if options.least_depth else 1
    tests = [next(wires) for _ in range(size)]
    axis = [next(wires)] if part == "both" else []
    draft.declare("test", "test", tests)
    head = Builder(size)
    head.add(RY, 0, -1, tilt_angle(tilt))
    for copy in range(1, size):
        head.cx(copy - (1 << copy.bit_length() - 1), copy)
    draft.steps.append(_gates(head.build(), tests))
    _add_rings(draft, rings, wires, tests, not options.reuse_qubits)
    draft.declare("axis", "axis", axis)
    draft.steps.append(_gates(hadamard_ending(size, part), tests + axis))


def hadamard_ending(size: int, part: str | None) -> Circuit:
    """Return the gates after which the parity of `size` test qubits reads this part."""
    out = Builder(size + (part == "both"))
    if part == "imag":
        out.rotate(RZ, 0, -math.pi / 2)
    elif part == "both":  # turns the test qubit by ±π/4, and records which way
        out.rotate(RY, size, math.pi / 4)
        out.rotate(RZ, size, -math.pi / 2)
        out.phase -= math.pi / 4
        out.add(CZ, 0, size)
        out.add(H, size)
    for copy in range(size):
        out.add(H, copy)
    return out.build()


def _swap_test(draft: Draft, made: Ring, wires: Iterator[int]) -> None:
    """Prepare ψ beside φ and measure pairs in the Bell basis: one CX a pair, and no controls."""
    first = made.sites[0]
    row, col = (tuple(next(wires) for _ in side) for side in (first.row, first.col))
    left, right = first.row + first.col, row + col
    draft.declare("phi", "left", left)
    draft.declare("psi", "right", right)
    _declare(draft, replace(made, bonds=((), (), *made.bonds[2:])), "")
    for position in made.schedule()[:-1]:
        draft.steps.append(Step(made.sites[position].blocks, made.sites[position], (0, position)))
    copied = dict(zip(left, right, strict=True))
    onto = [copied.get(wire, wire) for wire in range(max((*left, *first.flags), default=0) + 1)]
    blocks = moved(conjugate_blocks(transpose_blocks(first.blocks)), onto)
    draft.steps.append(Step(blocks, replace(first, role="prepare", row=row, col=col), (0, 0)))
    draft.steps.append(_gates(bell_measurement(len(left)), left + right))


def bell_measurement(pairs: int) -> Circuit:
    out = Builder(2 * pairs)
    for qubit in range(pairs):
        out.cx(qubit, pairs + qubit)
        out.add(H, qubit)
    return out.build()
