"""Sums of matrix states. Matrices known as numbers are added as numbers; circuits are selected.

A steered block is idle only on |0…0⟩, so two of them cannot share a register. Each term gets a
selector qubit and runs on a work register, which is then moved over and is clean again.
"""

from __future__ import annotations

import cmath
import math
import sys
from collections.abc import Sequence
from fractions import Fraction
from functools import partial, reduce
from itertools import count
from numbers import Number
from typing import Any

import numpy as np

from qmsla_qir.algebra.align import aligned, check_same_shape, check_square, enlarged
from qmsla_qir.algebra.create import as_state, as_states, encode, identity
from qmsla_qir.algebra.registers import Register
from qmsla_qir.algebra.state import MatrixState
from qmsla_qir.arguments import checked
from qmsla_qir.circuit.arithmetic import adder, flip_if_at_least, index_type
from qmsla_qir.circuit.controlled import add_and
from qmsla_qir.circuit.gates import Builder, Circuit, X
from qmsla_qir.encode.blocks import (
    Blocks,
    GateBlock,
    StateBlock,
    moved,
    phase_block,
    place,
    switched,
    transpose_blocks,
)
from qmsla_qir.encode.classical import as_sparse, combined
from qmsla_qir.encode.matrices import Sparse
from qmsla_qir.encode.states.amplitudes import Amplitudes
from qmsla_qir.errors import QmslaError
from qmsla_qir.limits import check_limit

Term = tuple[complex, MatrixState]
_CANCELLED = Fraction(1, 2**50)  # of the terms' total: what rounding leaves of an exact zero


@checked
def linear_combination(coefficients: Sequence[complex], states: Sequence[Any]) -> MatrixState:
    """Return the state of Σ cᵢ·Aᵢ. Arrays and Pauli sums are added first, as numbers.

    Other terms give the scale Σ|cᵢ|·scaleᵢ, for their steered circuits and 4 CX a qubit each.
    """
    given = as_states(states)
    numbers = [complex(c) for c in coefficients if isinstance(c, Number)]
    if not len(numbers) == len(coefficients) == len(given) or not np.isfinite(numbers).all():
        raise QmslaError(
            f"There are {len(given)} matrices and the coefficients {list(coefficients)}. "
            "Give one finite number for each."
        )
    name = sum_name(list(zip(numbers, (state.name for state in given), strict=True)))
    check_same_shape(given, "A sum")
    terms = _added_as_numbers(_collected(list(zip(numbers, given, strict=True))))
    check_limit("factors", len(terms), "The sum has {} terms")
    if not terms:
        return given[0].derived(name, blocks=(), weight=Fraction(0), is_real=True)
    if len(terms) == 1:
        return _multiple(*terms[0]).renamed(name)
    parts = aligned([_multiple(*term) for term in terms], "A sum")
    total = sum(part.weight for part in parts)
    state, prepare = _selected(parts, [float(part.weight / total) ** 0.5 for part in parts])
    blocks = state.blocks + transpose_blocks(prepare)
    return state.derived(name, blocks=blocks, weight=total, terms=tuple(terms))


def times(first: complex, second: complex) -> complex:
    """Return the product of two coefficients, which must neither overflow nor vanish."""
    product = complex(first) * complex(second)
    if (
        first
        and second
        and not sys.float_info.min <= max(abs(product.real), abs(product.imag)) < 1e308
    ):
        raise QmslaError(
            f"The numbers {first:.3g} and {second:.3g} multiply to outside the range of a float. "
            "Rescale the matrices instead, and the result afterwards."
        )
    return product


def sum_name(terms: Sequence[tuple[complex, str]]) -> str:
    """Return a sum as it would be typed."""
    text = ""
    for number, name in terms:
        negative = not number.imag and number.real < 0
        size = f"({number:.6g})" if number.imag else f"{abs(number):.6g}"
        text += (" - " if negative else " + ") + (name if size == "1" else f"{size}*{name}")
    text = text[3:] if text[1] == "+" else "-" + text[3:]
    return text if terms[0][0] == len(terms) == 1 else f"({text})"


def _collected(terms: Sequence[Term]) -> list[Term]:
    """Return the terms with inner sums opened, repeats merged and zeros dropped."""
    weights: dict[MatrixState, list[complex]] = {}
    for outer, state in terms:
        for inner, term in (state.source is None and state.terms) or [(1, state)]:
            weights.setdefault(term, []).append(times(outer, inner))
    return [
        (sum(each), state)
        for state, each in weights.items()
        if state.weight and abs(sum(each)) > _CANCELLED * sum(map(abs, each))
    ]


def _added_as_numbers(terms: list[Term]) -> list[Term]:
    known = [(c, state) for c, state in terms if state.source is not None]
    sources = [(c, state.source) for c, state in known if state.source is not None]
    matrix = combined(sources) if len(known) > 1 else None
    if matrix is None:
        return terms
    total = encode(matrix, name=sum_name([(c, state.name) for c, state in known]))
    rest = [term for term in terms if term[1].source is None]
    left = total.weight > _CANCELLED * sum(Fraction(abs(c)) * state.weight for c, state in known)
    return [(1, total), *rest] if left else rest


def _multiple(number: complex, state: MatrixState) -> MatrixState:
    if number == 1:
        return state
    phase, size, operator = phase_block(cmath.phase(number)), Fraction(abs(number)), state.operator
    fits = Fraction(1, 10**290) < size * state.weight < 10**290
    return state.derived(
        sum_name([(number, state.name)]),
        blocks=state.blocks + phase,
        weight=state.weight * size,
        is_real=state.is_real and not number.imag,
        source=combined([(number, state.source)]) if fits and state.source is not None else None,
        operator=operator
        and operator._replace(blocks=operator.blocks + phase, alpha=operator.alpha * size),
        terms=((number, state),),
    )


def one_hot(amplitudes: Sequence[float], wires: Sequence[int]) -> Blocks:
    """Return a block that sets wire i alone with amplitudes[i]."""
    indices = np.array([1 << i for i in range(len(wires))], index_type(len(wires)))
    state = Amplitudes.of(len(wires), indices, np.array(amplitudes))
    return place(StateBlock(state, "sparse", holds_data=False), wires)


def _selected(
    parts: Sequence[MatrixState], amplitudes: Sequence[float]
) -> tuple[MatrixState, Blocks]:
    """Return Σ amplitudeᵢ·|i⟩|partᵢ⟩, with the one-hot |i⟩ on the last wires, and their block."""
    first, *others = parts
    row = Register.starting_at(first.width, first.row.layout)
    col = Register.starting_at(first.width + len(row.wires), first.col.layout)
    main, work = first.row.wires + first.col.wires, row.wires + col.wires
    fresh = count(first.width + len(work))
    terms = [moved(part.blocks, part.wires_onto(row.wires, col.wires, fresh)) for part in others]
    selectors = [next(fresh) for _ in parts]
    prepare, merge = one_hot(amplitudes, selectors), GateBlock(_merge(len(work)), fixes_zero=True)
    blocks = prepare + switched(first.blocks, selectors[0])
    for term, selector in zip(terms, selectors[1:], strict=True):
        blocks += switched(term, selector) + place(merge, (*main, *work, selector))
    width, real = next(fresh), all(part.is_real for part in parts)
    check_limit("qubits", width, "The sum would have {} qubits")
    return first.derived(first.name, blocks=blocks, width=width, is_real=real), prepare


def _merge(width: int) -> Circuit:
    """Return gates that take |0⟩|x⟩|1⟩ to |x⟩|0⟩|1⟩, and leave |x⟩|0⟩|0⟩."""
    out = Builder(2 * width + 1)
    for qubit in range(width):
        out.cx(width + qubit, qubit)
        add_and(out, qubit, 2 * width, width + qubit)
    return out.build()


@checked
def shift(state: Any, root: complex) -> MatrixState:
    """Return the state of A − root·I, with the padding left at zero."""
    a = as_state(state)
    check_square(a, "a shift")
    return linear_combination([1, -root], [a, identity(a.row.size)])


def direct_sum(*states: Any) -> MatrixState:
    """Return the state of the block-diagonal A ⊕ B ⊕ …, with scale √(Σ scaleᵢ²)."""
    parts = as_states(states)
    return reduce(_direct_sum, parts).renamed(f"direct_sum({', '.join(p.name for p in parts)})")


def _direct_sum(a: MatrixState, b: MatrixState) -> MatrixState:
    (top, left), rows, cols = a.shape, a.row.size + b.row.size, a.col.size + b.col.size
    if isinstance(a.source, np.ndarray | Sparse) and isinstance(b.source, np.ndarray | Sparse):
        x, y = as_sparse(a.source), as_sparse(b.source)
        entries = np.r_[x.rows, y.rows + top], np.r_[x.cols, y.cols + left]
        return encode(Sparse.from_entries((rows, cols), *entries, np.r_[x.values, y.values]))
    a, b = enlarged(a, rows, cols), enlarged(b, rows, cols)
    blocks = b.blocks
    for register, offset in ((b.row, top), (b.col, left)):
        blocks += place(GateBlock(partial(adder, len(register.wires), offset)), register.wires)
    b, largest = b.derived(b.name, blocks=blocks), max(a.weight, b.weight)
    if not (a.weight and b.weight):
        return a if a.weight else b
    amplitudes = [float(a.weight / largest), float(b.weight / largest)]
    state, _ = _selected([a, b], amplitudes)
    # The row says which part this is, so the selectors are cleared and not projected.
    wires = (*state.row.wires, state.width - 2, state.width - 1)
    clear = place(GateBlock(partial(_clear_selectors, len(state.row.wires), top)), wires)
    weight = largest * Fraction(math.hypot(*amplitudes))
    return state.derived(a.name, blocks=state.blocks + clear, weight=weight)


def _clear_selectors(width: int, bound: int) -> Circuit:
    out = Builder(width + 2)
    out.cx(width + 1, width)
    out.add(X, width)
    flip_if_at_least(out, range(width), bound, width + 1)
    return out.build()
