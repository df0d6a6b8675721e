"""Products and contractions. Each projects some wires, which become flags."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from itertools import count, pairwise
from numbers import Integral
from typing import Any

from qmsla_qir.algebra.align import (
    aligned,
    check_neighbours,
    check_square,
    common_layout,
    in_layouts,
)
from qmsla_qir.algebra.create import as_state, as_states, entangled, square_root
from qmsla_qir.algebra.operators import applied, has_cheap_operator, operator_of
from qmsla_qir.algebra.registers import Register, joined, layout_of
from qmsla_qir.algebra.relabel import adjoint, transpose, vec
from qmsla_qir.algebra.state import MatrixState
from qmsla_qir.arguments import checked
from qmsla_qir.encode.blocks import copies, moved, transpose_blocks
from qmsla_qir.errors import QmslaError
from qmsla_qir.limits import check_limit


def matrix_vec(state: Any, vector: Any) -> MatrixState:
    """Return the state of A·b, by running b's transposed circuit on A's columns, now flags."""
    a, b = as_state(state), as_state(vector, "b")
    if b.col.size != 1:
        raise QmslaError(f"{b.name} has {b.col.size} columns, but must be one. See matmul().")
    a, b = _meeting(a, b)
    fresh = count(a.width)
    projection = moved(transpose_blocks(b.blocks), b.wires_onto(a.col.wires, (), fresh))
    return a.derived(
        f"({a.name}*{b.name})",
        blocks=a.blocks + projection,
        width=next(fresh),
        col=Register(),
        weight=a.weight * b.weight,
        is_real=a.is_real and b.is_real,
    )


def overlap(psi: Any, phi: Any) -> MatrixState:
    """Return the 1×1 state of ψ†·φ, which is the amplitude of |0…0⟩. Matrices give Tr(ψ†φ)."""
    a, b = aligned([as_state(psi, "psi"), as_state(phi, "phi")], "An overlap")
    return matrix_vec(adjoint(vec(a)), vec(b)).renamed(f"overlap({a.name}, {b.name})")


def matmul(*states: Any) -> MatrixState:
    """Return the state of A·B·…. Inside a trace it joins the ring, with no flags and no loss.

    On its own, a square factor that is an array, a Pauli sum or a block encoding is applied to
    the other, and multiplies the scale by its alpha. Two circuits cost a further factor √n.
    """
    given = as_states(states)
    for left, right in pairwise(given):
        check_neighbours(left, right)
    if len(given) == 1:
        return given[0]
    factors = tuple(factor for state in given for factor in state.factors or (state,))
    check_limit("factors", len(factors), "The product has {} factors")
    return reduce(_product, given).derived(
        f"({'*'.join(factor.name for factor in factors)})",
        is_real=all(state.is_real for state in given),
        factors=factors,
    )


def _product(a: MatrixState, b: MatrixState) -> MatrixState:
    if b.col.size == 1:
        return matrix_vec(a, b)
    if a.row.size == 1:
        return transpose(matrix_vec(transpose(b), transpose(a)))
    for acting, other, flipped in sorted(
        [(b, a, True), (a, b, False)], key=lambda option: option[0].operator is None
    ):
        if acting.row.size == acting.col.size and has_cheap_operator(acting):
            if flipped:
                return transpose(applied(operator_of(transpose(acting)), transpose(other)))
            return applied(operator_of(acting), other)
    a, b = _meeting(a, b)
    b = b.shifted(a.width)
    return a.derived(
        a.name,
        blocks=a.blocks + b.blocks + transpose_blocks(entangled(a.col, b.row.wires)),
        width=b.width,
        col=b.col,
        weight=a.weight * b.weight * square_root(a.col.size),
    )


def _meeting(a: MatrixState, b: MatrixState) -> tuple[MatrixState, MatrixState]:
    check_neighbours(a, b)
    layout = common_layout([(a, a.col), (b, b.row)])
    return in_layouts(a, cols=layout), in_layouts(b, rows=layout)


def hadamard(first: Any, second: Any) -> MatrixState:
    """Return the state of the entrywise product, for one CX a qubit. The scales multiply."""
    a, b = aligned(as_states([first, second]), "An entrywise product")
    b = b.shifted(a.width)
    compare = copies(a.row.wires + a.col.wires, b.row.wires + b.col.wires)
    return a.derived(
        f"hadamard({a.name}, {b.name})",
        blocks=a.blocks + b.blocks + compare,
        width=b.width,
        weight=a.weight * b.weight,
        is_real=a.is_real and b.is_real,
    )


def diag(state: Any) -> MatrixState:
    """Return a vector's diagonal matrix, or a square matrix's diagonal as a column, as NumPy does.

    Either takes one CX a qubit and keeps the scale.
    """
    a = as_state(state)
    name = f"diag({a.name})"
    if 1 in a.shape:
        a = vec(a)
        col = Register.starting_at(a.width, a.row.layout)
        blocks = a.blocks + copies(a.row.wires, col.wires)
        return a.derived(name, blocks=blocks, col=col, width=a.width + len(col.wires))
    check_square(a, "diag")
    a = in_layouts(a, cols=a.row.layout)
    return a.derived(name, blocks=a.blocks + copies(a.row.wires, a.col.wires), col=Register())


@checked
def partial_trace(state: Any, dims: Sequence[int], over: int | Sequence[int]) -> MatrixState:
    """Return the state of A with the subsystems `over` traced out, at √(their size) in scale.

    `dims` lists the subsystems' sizes in the order of `kronecker`, most significant first.
    """
    a = as_state(state)
    check_square(a, "a partial trace")
    traced = {over} if isinstance(over, int | Integral) else set(over)
    if not all(isinstance(n, Integral) and n > 0 for n in dims) or math.prod(dims) != a.row.size:
        raise QmslaError(
            f"{a.name} has {a.row.size} rows, but the subsystems have sizes {list(dims)}. "
            "Give whole sizes with that product."
        )
    if not traced <= set(range(len(dims))):
        raise QmslaError(f"There is no subsystem {over}. Count them from 0 to {len(dims) - 1}.")
    digits = [layout_of(int(size)) for size in reversed(dims)]
    layout = layout_of(*map(int, reversed(dims)))
    a = in_layouts(a, layout, layout)
    kept, gone, start = list[Register](), list[Register](), 0
    for index, digit in zip(reversed(range(len(dims))), digits, strict=True):
        part = Register.starting_at(start, digit)
        (gone if index in traced else kept).append(part)
        start += len(part.wires)
    inner, outer = joined(gone), joined(kept)
    contraction = entangled(inner.moved(a.row.wires), inner.moved(a.col.wires).wires)
    return a.derived(
        f"partial_trace({a.name})",
        blocks=a.blocks + transpose_blocks(contraction),
        row=outer.moved(a.row.wires),
        col=outer.moved(a.col.wires),
        weight=a.weight * square_root(inner.size),
    )
