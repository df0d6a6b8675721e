"""Matrix products and Kronecker products."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from itertools import accumulate, count, pairwise

import numpy as np

from qmsla_qir.algebra.expression import Expression, Operation, check_neighbours, common_layout
from qmsla_qir.algebra.lowered import Operator, State, square_root
from qmsla_qir.algebra.registers import Register, entangled, joined, layout_of
from qmsla_qir.encode.blocks import Blocks, moved, transpose_blocks
from qmsla_qir.encode.matrices import Sparse
from qmsla_qir.limits import check_limit


def product_of(given: Sequence[Expression]) -> Expression:
    """Return A·B·…, with inner products opened, so that brackets make no difference."""
    for left, right in pairwise(given):
        check_neighbours(left, right)
    if len(given) == 1:
        return given[0]
    factors = tuple(factor for a in given for factor in a.factors or (a,))
    check_limit("factors", len(factors), "The product has {} factors")
    return MatrixProduct(factors).renamed(f"({'*'.join(factor.name for factor in factors)})")


@dataclass(frozen=True, eq=False, repr=False)
class MatrixProduct(Expression):
    operands: tuple[Expression, ...] = field()

    @property
    def factors(self) -> tuple[Expression, ...]:
        return self.operands

    @cached_property
    def shape(self) -> tuple[int, int]:
        return self.operands[0].shape[0], self.operands[-1].shape[1]

    def _flipped(self, transposed: bool, conjugated: bool) -> Expression:
        factors = self.operands[::-1] if transposed else self.operands
        return MatrixProduct(tuple(a.flipped(transposed, conjugated) for a in factors))

    @cached_property
    def state(self) -> State:
        """Start from a vector, or else from the factor that gains least by being applied."""
        factors = self.operands
        start = factors.index(min(factors, key=_gain)) if self.shape[0] > 1 else 0
        start = start if self.shape[1] > 1 else len(factors) - 1
        result = factors[start]
        for factor in reversed(factors[:start]):
            result = Operation((factor, result), _times)
        for factor in factors[start + 1 :]:
            result = Operation((factor.T, result.T), _times).T
        return result.state


def _can_act(a: Expression) -> bool:
    return a.shape[0] == a.shape[1] and a.has_cheap_operator


def _gain(a: Expression) -> tuple[bool, bool, float]:
    entries = a.source.values if isinstance(a.source, Sparse) else a.source
    stored = np.count_nonzero(entries) if isinstance(entries, np.ndarray) else math.inf
    return _can_act(a), a.operator is not None, float(stored) if _can_act(a) else 0


def _times(a: Expression, b: Expression) -> State:
    """Return the state of A·B: apply A if it can act, and else project the bond between them."""
    if _can_act(a) and (a.operator or min(a.shape[0], b.shape[1]) > 1):
        return a.block_encoding.applied(b.state)
    if a.shape[0] == 1 < b.shape[1]:
        return Operation((b.T, a.T), _times).T.state
    layout = common_layout([(a, a.state.col), (b, b.state.row)])
    left, right = a.state_in(cols=layout), b.state_in(rows=layout)
    if b.shape[1] == 1:  # a vector's transposed circuit runs on A's columns, which become flags
        fresh = count(left.width)
        onto = right.wires_onto(left.col.wires, (), fresh)
        state = left.then(moved(transpose_blocks(right.blocks), onto), right.weight)
        return state._replace(width=next(fresh), col=Register())
    right = right.shifted(left.width)
    contraction = transpose_blocks(entangled(left.col, right.row.wires))
    state = left.then(right.blocks + contraction, right.weight * square_root(left.col.size))
    return state._replace(width=right.width, col=right.col)


@dataclass(frozen=True, eq=False, repr=False)
class Kronecker(Expression):
    """The operands' circuits side by side, the last on the lowest wires of each register."""

    operands: tuple[Expression, ...] = field()

    def _flipped(self, transposed: bool, conjugated: bool) -> Expression:
        return Kronecker(tuple(a.flipped(transposed, conjugated) for a in self.operands))

    @cached_property
    def state(self) -> State:
        *starts, width = accumulate((a.state.width for a in self.operands), initial=0)
        parts = [a.state.shifted(start) for a, start in zip(self.operands, starts, strict=True)]
        row, col = joined(a.row for a in parts[::-1]), joined(a.col for a in parts[::-1])
        blocks = tuple(placed for part in parts for placed in part.blocks)
        return State(
            blocks, width, row, col, math.prod((a.weight for a in parts), start=Fraction(1))
        )

    @cached_property
    def operator(self) -> Operator | None:
        """The operands' operators, if each has one and there is no gap between them."""
        parts = [a.operator for a in reversed(self.operands) if a.operator]
        if len(parts) < len(self.operands) or len(layout_of(*(a.size for a in parts))) > 1:
            return None
        blocks: Blocks = ()
        low, width, alpha = 0, sum(part.system for part in parts), Fraction(1)
        for part in parts:
            blocks += part.on(range(low, low + part.system), width)
            low, width, alpha = low + part.system, width + part.ancillas, alpha * part.alpha
        return Operator(blocks, width, math.prod(part.size for part in parts), alpha)
