"""Making two registers that must meet agree on their size and layout."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

from qmsla_qir.algebra.create import encode_in
from qmsla_qir.algebra.registers import Layout, Register, compaction, layout_of
from qmsla_qir.algebra.state import MatrixState
from qmsla_qir.circuit.arithmetic import qubits_for
from qmsla_qir.encode.blocks import Blocks, moved, transpose_blocks
from qmsla_qir.encode.matrices import ScaledIdentity
from qmsla_qir.errors import QmslaError


def check_neighbours(left: MatrixState, right: MatrixState) -> None:
    if left.col.size != right.row.size:
        raise QmslaError(
            f"{right.name} has {right.row.size} rows, but {left.name} before it has "
            f"{left.col.size} columns. Neighbours share a bond: reorder or transpose the factors."
        )


def check_square(state: MatrixState, needed_by: str) -> None:
    if state.row.size != state.col.size:
        raise QmslaError(
            f"{state.name} is {state.row.size}×{state.col.size}, but {needed_by} needs a square "
            "matrix. Multiply it by its adjoint, or pad it."
        )


def common_layout(members: Sequence[tuple[MatrixState, Register]]) -> Layout:
    """Return the layout that these registers share with the fewest permutations."""
    fixed = {register.layout for state, register in members if state.source is None}
    return fixed.pop() if len(fixed) == 1 else layout_of(members[0][1].size)


def check_same_shape(states: Sequence[MatrixState], needed_by: str) -> None:
    first = states[0]
    for state in states:
        if state.shape != first.shape:
            raise QmslaError(
                "{} is {}×{}, but {} is {}×{}. ".format(
                    first.name, *first.shape, state.name, *state.shape
                )
                + f"{needed_by} needs equal shapes: transpose or pad one of them."
            )


def aligned(states: Sequence[MatrixState], needed_by: str) -> list[MatrixState]:
    """Return states of one shape, all in the same layouts."""
    check_same_shape(states, needed_by)
    rows = common_layout([(state, state.row) for state in states])
    cols = common_layout([(state, state.col) for state in states])
    return [in_layouts(state, rows, cols) for state in states]


def in_layouts(
    state: MatrixState, rows: Layout | None = None, cols: Layout | None = None
) -> MatrixState:
    """Return the same matrix with its registers in these layouts. None keeps a layout."""
    rows = state.row.layout if rows is None else rows
    cols = state.col.layout if cols is None else cols
    if (rows, cols) == (state.row.layout, state.col.layout):
        return state
    if state.source is not None and (rows == cols or not isinstance(state.source, ScaledIdentity)):
        return encode_in(state.source, rows, cols, state.name)
    on_rows, row, width = _rearranged(state.row, rows, state.width)
    on_cols, col, width = _rearranged(state.col, cols, width)
    return replace(state, blocks=state.blocks + on_rows + on_cols, row=row, col=col, width=width)


def _rearranged(register: Register, layout: Layout, width: int) -> tuple[Blocks, Register, int]:
    """Close a register's gaps, then open those of `layout`. Return the new width too."""
    if register.layout == layout:
        return (), register, width
    closing, compact = compaction(register)
    wanted = Register.starting_at(0, layout)
    opening, inner = compaction(wanted)
    known, fresh = dict(zip(inner.wires, compact.wires, strict=True)), count(width)
    wires = [known[wire] if wire in known else next(fresh) for wire in wanted.wires]
    return closing + moved(transpose_blocks(opening), wires), wanted.moved(wires), next(fresh)


def enlarged(state: MatrixState, rows: int, cols: int) -> MatrixState:
    """Return the matrix as the top left corner of a compact rows×cols one."""
    state = in_layouts(state, layout_of(state.row.size), layout_of(state.col.size))
    fresh = count(state.width)

    def widened(register: Register, size: int) -> Register:
        extra = [next(fresh) for _ in range(qubits_for(size) - len(register.wires))]
        return Register((*register.wires, *extra), layout_of(size))

    row, col = widened(state.row, rows), widened(state.col, cols)
    return state.derived(state.name, row=row, col=col, width=next(fresh))
