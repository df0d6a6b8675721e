"""The paper's operations that add no gate: they rename wires, or flip the signs of angles."""

from __future__ import annotations

import math
from fractions import Fraction
from itertools import accumulate
from numbers import Integral
from typing import Any

from qmsla_qir.algebra.create import as_state, as_states
from qmsla_qir.algebra.registers import Register, joined, layout_of
from qmsla_qir.algebra.state import MatrixState, Operator
from qmsla_qir.arguments import checked
from qmsla_qir.encode.blocks import Blocks, conjugate_blocks, transpose_blocks
from qmsla_qir.encode.classical import conjugated, transposed
from qmsla_qir.errors import QmslaError
from qmsla_qir.limits import check_limit


def conjugate(state: Any) -> MatrixState:
    """Return the state of conj(A), by conjugating each gate."""
    a = as_state(state)
    return a.derived(
        f"conj({a.name})",
        blocks=conjugate_blocks(a.blocks),
        source=None if a.source is None else conjugated(a.source),
        operator=a.operator and a.operator._replace(blocks=conjugate_blocks(a.operator.blocks)),
        factors=tuple(map(conjugate, a.factors)),
        terms=tuple((c.conjugate(), conjugate(term)) for c, term in a.terms),
    )


def transpose(state: Any) -> MatrixState:
    """Return the state of Aᵀ, by exchanging the row and column registers."""
    a = as_state(state)
    return a.derived(
        f"{a.name}.T",
        row=a.col,
        col=a.row,
        source=None if a.source is None else transposed(a.source),
        operator=a.operator and a.operator._replace(blocks=transpose_blocks(a.operator.blocks)),
        factors=tuple(map(transpose, reversed(a.factors))),
        terms=tuple((c, transpose(term)) for c, term in a.terms),
    )


def adjoint(state: Any) -> MatrixState:
    """Return the state of A†."""
    a = as_state(state)
    return transpose(conjugate(a)).renamed(f"{a.name}.H")


def vec(state: Any) -> MatrixState:
    """Return the state of the column vector that lists A column by column."""
    a = as_state(state)
    return a.derived(f"vec({a.name})", row=joined([a.row, a.col]), col=Register())


def rvec(state: Any) -> MatrixState:
    """Return the state of the row vector that lists A row by row: vec(Aᵀ)ᵀ."""
    a = as_state(state)
    return a.derived(f"rvec({a.name})", row=Register(), col=joined([a.col, a.row]))


@checked
def pad_zero_columns(state: Any, qubits: int) -> MatrixState:
    """Return the state of [A 0], with 2^qubits times as many columns."""
    return pad(state, 0, qubits)


@checked
def pad_zero_rows(state: Any, qubits: int) -> MatrixState:
    """Return the state of A above zeros, with 2^qubits times as many rows."""
    return pad(state, qubits, 0)


@checked
def pad(state: Any, row_qubits: int, col_qubits: int) -> MatrixState:
    """Return the state of A ⊕ 0, with 2^row_qubits times the rows and 2^col_qubits the columns."""
    a = as_state(state)
    for extra in (row_qubits, col_qubits):
        if not isinstance(extra, Integral) or extra < 0:
            raise QmslaError(f"Cannot pad by {extra!r} qubits. Give a whole number from 0.")
    middle, width = a.width + int(row_qubits), a.width + int(row_qubits + col_qubits)
    check_limit("qubits", width, "The padded state would have {} qubits")
    row, col = _padded(a.row, range(a.width, middle)), _padded(a.col, range(middle, width))
    return a.derived(f"pad({a.name})", row=row, col=col, width=width)


def _padded(register: Register, wires: range) -> Register:
    *low, top = register.layout or (1,)
    return Register((*register.wires, *wires), layout_of(*low, top << len(wires)))


def kronecker(*states: Any) -> MatrixState:
    """Return the state of A ⊗ B ⊗ …, with the circuits side by side. The scales multiply."""
    one_list = len(states) == 1 and isinstance(states[0], list | tuple)
    factors = as_states(states[0] if one_list else states)
    *starts, width = accumulate((factor.width for factor in factors), initial=0)
    check_limit("qubits", width, "The Kronecker product would have {} qubits")
    parts = [factor.shifted(start) for factor, start in zip(factors, starts, strict=True)]
    return parts[0].derived(
        f"kron({', '.join(factor.name for factor in factors)})",
        blocks=tuple(placed for part in parts for placed in part.blocks),
        width=width,
        row=joined(part.row for part in reversed(parts)),
        col=joined(part.col for part in reversed(parts)),
        weight=math.prod(part.weight for part in parts),
        is_real=all(part.is_real for part in parts),
        operator=_operator_product([factor.operator for factor in reversed(factors)]),
    )


def _operator_product(given: list[Operator | None]) -> Operator | None:
    """Return the operators side by side, lowest first, if there is no gap between them."""
    operators = [operator for operator in given if operator]
    if len(operators) < len(given) or len(layout_of(*(op.size for op in operators))) > 1:
        return None
    blocks: Blocks = ()
    low, width = 0, sum(operator.system for operator in operators)
    for operator in operators:
        blocks += operator.on(range(low, low + operator.system), width)
        low, width = low + operator.system, width + operator.num_qubits - operator.system
    alpha = math.prod((operator.alpha for operator in operators), start=Fraction(1))
    return Operator(blocks, width, math.prod(operator.size for operator in operators), alpha)
