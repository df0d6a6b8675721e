"""MVTracePrep as a ring: one register (a *bond*) for each shared dimension of the product.

Every second state is prepared, and the others project, as transposed circuits. An operator acts
on a bond between the two layers. The amplitude of |0…0⟩ is then the trace over the scale.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, partial
from itertools import count
from typing import Any

from qmsla_qir.algebra.expression import Expression, Operation, common_layout
from qmsla_qir.algebra.leaves import eye
from qmsla_qir.algebra.lowered import Operator, State, square_root
from qmsla_qir.algebra.registers import Layout, Register, layout_of, width_of
from qmsla_qir.algebra.state import MatrixState, as_expressions
from qmsla_qir.arguments import checked
from qmsla_qir.encode.blocks import (
    Blocks,
    conjugate_blocks,
    moved,
    phase_block,
    steered_cost,
    transpose_blocks,
)
from qmsla_qir.encode.matrices import PauliSum
from qmsla_qir.program.rewrite import Product, rewritten

PLACEMENTS = ("auto", "state", "bond")
_Link = tuple[Expression, Operator | None]  # a factor, and its operator if it goes on a bond


@dataclass(frozen=True)
class Site:
    """A factor in its place."""

    name: str
    shape: tuple[int, int]
    role: str
    blocks: Blocks
    row: tuple[int, ...]
    col: tuple[int, ...]
    flags: tuple[int, ...]
    weight: Fraction


@dataclass(frozen=True)
class Ring:
    sites: tuple[Site, ...]  # in the order of the product; the first one projects
    bonds: tuple[tuple[int, ...], ...]
    weight: Fraction

    def schedule(self, layered: bool = True) -> list[int]:
        """Return an order for the sites: in layers, or finishing each bond as early as it can."""
        states = [i for i, site in enumerate(self.sites) if site.role in ("prepare", "project")]
        order = []
        for pair in range(0, len(states), 2):
            project, prepare = states[pair : pair + 2]
            stop = [*states, len(self.sites)][pair + 2]
            order += [*range(prepare, project, -1), *range(prepare + 1, stop)]
            order += [project] if project else []
        if layered:
            order.sort(
                key=lambda place: {"prepare": 0, "project": 2}.get(self.sites[place].role, 1)
            )
        return [*order, 0]


def ring(product: Product, wires: Iterator[int], placement: str = "auto") -> Ring:
    """Return the ring for a checked product, on the next wires: the bonds, then any flags."""
    links = _closed(_placements(product.factors or (eye(1),), placement))
    at = [place for place, (_, operator) in enumerate(links) if operator is None]
    layouts = [_bond_layout(links, at[i - 1], at[i]) for i in range(len(at))]
    bonds = [tuple(next(wires) for _ in range(width_of(layout))) for layout in layouts]
    sites, seen = list[Site](), 0
    for factor, operator in links:
        row = bonds[seen % len(at)]
        if operator is None:
            state = factor.state_in(layouts[seen], layouts[(seen + 1) % len(at)])
            col, role = bonds[(seen + 1) % len(at)], ("project", "prepare")[seen % 2]
            blocks, onto = state.blocks, state.wires_onto(row, col, wires)
            seen += 1
        else:
            col, role = row, ("apply_transposed", "apply")[seen % 2]
            flags = [next(wires) for _ in range(operator.ancillas)]
            blocks, onto = operator.blocks, [*row, *flags]
        if role in ("project", "apply_transposed"):
            blocks = transpose_blocks(blocks)
        if not sites:
            blocks += phase_block(cmath.phase(product.coefficient))
        own = tuple(sorted({*onto} - {*row, *col}))
        weight, blocks = operator.alpha if operator else state.weight, moved(blocks, onto)
        sites.append(Site(factor.name, factor.shape, role, blocks, row, col, own, weight))
    total = math.prod((site.weight for site in sites), start=Fraction(abs(product.coefficient)))
    return Ring(tuple(sites), tuple(bonds), total * product.weight)


def _placements(factors: Sequence[Expression], placement: str) -> list[_Link]:
    """Decide which factors go on a bond. Pauli sums do where that lowers shots × gates."""
    if placement == "state":
        return [(factor, None) for factor in factors]
    made = cache(lambda factor: factor.block_encoding)
    either = [i for i, factor in enumerate(factors) if isinstance(factor.source, PauliSum)]
    either = [i for i in either if factors[i].operator is None]
    either.sort(key=lambda i: made(factors[i]).alpha / factors[i].weight)

    def option(moves: int) -> list[_Link]:
        chosen = set(either[:moves])
        return [(f, made(f) if i in chosen else f.operator) for i, f in enumerate(factors)]

    if placement == "bond" or not either:
        return option(len(either))

    @cache
    def gates(factor: Expression, on_bond: bool) -> int:
        return steered_cost(*(made(factor) if on_bond else factor.state)[:2])

    def log_cost(links: list[_Link]) -> float:
        weights = [operator.alpha if operator else state.weight for state, operator in links]
        weights += [square_root(_smallest_bond(links)[1])] * _missing(links)
        scale = sum(math.log(w.numerator) - math.log(w.denominator) for w in weights)
        return 2 * scale + math.log(1 + sum(gates(state, bool(op)) for state, op in links))

    return min(map(option, range(len(either) + 1)), key=log_cost)


def _missing(links: Sequence[_Link]) -> int:
    """Return how many identities it takes to have an even, non-zero number of states."""
    states = sum(operator is None for _, operator in links)
    return states % 2 if states else 2


def _smallest_bond(links: Sequence[_Link]) -> tuple[int, int]:
    """Return the place after the smallest bond, the last such, and that bond's size."""
    size, place = min((state.shape[1], -place) for place, (state, _) in enumerate(links, 1))
    return -place, size


def _closed(links: list[_Link]) -> list[_Link]:
    """Return the links with the identities they lack, turned so that a state comes first."""
    place, size = _smallest_bond(links)
    links = [*links[:place], *[(eye(size), None)] * _missing(links), *links[place:]]
    first = next(place for place, (_, operator) in enumerate(links) if operator is None)
    return links[first:] + links[:first]


def _bond_layout(links: Sequence[_Link], left: int, right: int) -> Layout:
    a, b = links[left][0], links[right][0]
    if (right - left) % len(links) > 1:  # an operator lies between them
        return layout_of(a.shape[1])
    return common_layout([(a, a.state.col), (b, b.state.row)])


@checked
def mv_trace_prep(factors: Sequence[Any]) -> tuple[MatrixState, MatrixState]:
    """Return vectors ψ and φ on the same qubits with ψ†·φ = Tr(A₁ ⋯ Aₖ): the paper's MVTracePrep.

    ψ is conj(A₁) on its two bonds and φ is all the rest, so the overlap of the two circuits'
    states times ψ.scale·φ.scale is the trace. An odd count gets an identity at its smallest bond.
    """
    given = tuple(as_expressions(factors))
    psi, phi = (Operation(given, partial(_vector, name), name=name) for name in ("psi", "phi"))
    return MatrixState(psi), MatrixState(phi)


def _vector(name: str, *factors: Expression) -> State:
    [product] = rewritten([Product(1, factors)], split=False) or [Product(0, ())]
    made = ring(product, wires := count())
    *rest, first = (made.sites[place] for place in made.schedule())
    row = Register.starting_at(0, layout_of(2 ** next(wires)))
    blocks, weight = conjugate_blocks(transpose_blocks(first.blocks)), first.weight
    if name == "phi":
        blocks, weight = tuple(b for site in rest for b in site.blocks), made.weight / weight
    return State(blocks, len(row.wires), row, Register(), weight)
