"""A Pauli sum as a matrix state, through the Bell basis, or as a block encoding."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from qmsla_qir.circuit.arithmetic import index_type, qubits_for, uniform
from qmsla_qir.circuit.controlled import add_and
from qmsla_qir.circuit.gates import CX, CZ, Builder, Circuit, X, Z
from qmsla_qir.encode.blocks import Blocks, GateBlock, StateBlock, copies, place, transpose_blocks
from qmsla_qir.encode.classical import normalised, stored_values
from qmsla_qir.encode.matrices import PauliSum
from qmsla_qir.encode.states.amplitudes import Amplitudes


def letters_of(x: int, z: int) -> dict[int, str]:
    """Return a string's letters by qubit, from the lowest, without its I."""
    letters, left = {}, x | z
    while left:
        qubit = (left & -left).bit_length() - 1
        letters[qubit], left = "IXZY"[(x >> qubit & 1) + 2 * (z >> qubit & 1)], left & left - 1
    return letters


def bell_state(matrix: PauliSum, encoder: str) -> Blocks:
    """Return blocks that prepare vec(H): vec(XˣZᶻ) is the Bell state that |x⟩|z⟩ turns into."""
    matrix, width = matrix.sorted(), matrix.num_qubits
    indices = np.array([x | z << width for x, z in matrix.terms], index_type(2 * width))
    state = Amplitudes.of(2 * width, indices, normalised(stored_values(matrix))[0], width)
    rows, cols = range(width), range(width, 2 * width)
    return (
        *place(StateBlock(state, encoder, holds_data=True), range(2 * width)),
        *place(GateBlock(uniform(2**width), "Bell basis"), cols),
        *copies(cols, rows),
    )


def block_encoding(matrix: PauliSum) -> tuple[Blocks, int, Fraction]:
    """Return blocks that apply H/α where the flags above read 0, their width, and α = Σ|c|."""
    matrix = matrix.sorted()
    values, norm = normalised(stored_values(matrix))
    system, select = matrix.num_qubits, qubits_for(len(values))
    width = system + select + max(select - 1, 0)
    roots = np.sqrt(values if values.imag.any() or values.real.min() < 0 else values.real)
    state = Amplitudes.of(select, np.arange(len(values)), roots)
    prepare = place(StateBlock(state, holds_data=False), range(system, system + select))
    choice = GateBlock(partial(_select, list(matrix.terms), system, width), "Pauli selection")
    blocks = (*prepare, *place(choice, range(width)), *transpose_blocks(prepare))
    return blocks, width, norm * Fraction(float(np.abs(values).sum()))


def _select(terms: Sequence[tuple[int, int]], system: int, width: int) -> Circuit:
    """Return Σ |l⟩⟨l| ⊗ XˣZᶻ, visiting the terms in order for 7 CX each (Babbush et al. 2018)."""
    out, select = Builder(width), qubits_for(len(terms))

    def visit(first: int, bits: int, chosen: int) -> None:
        """Apply the 2^bits terms from `first` on, where the qubit `chosen` (if not -1) is 1."""
        if bits == 0:
            for mask, kinds in zip(terms[first][::-1], ((CZ, Z), (CX, X)), strict=True):
                for qubit in range(system):
                    if mask >> qubit & 1:
                        out.add(kinds[chosen < 0], qubit, chosen)
            return
        bit, second = system + bits - 1, first + 2 ** (bits - 1)
        if second >= len(terms):
            visit(first, bits - 1, chosen)
        elif chosen < 0:
            visit(second, bits - 1, bit)
            out.add(X, bit)
            visit(first, bits - 1, bit)
            out.add(X, bit)
        else:
            work = bit + select
            add_and(out, chosen, bit, work)
            visit(second, bits - 1, work)
            out.cx(chosen, work)
            visit(first, bits - 1, work)
            out.add(X, bit)
            add_and(out, chosen, bit, work)
            out.add(X, bit)

    visit(0, select, -1)
    return out.build()
