"""A block encoding of an array with α = ‖A‖_F, from a tree of columns and a tree of their norms."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qmsla_qir.circuit.arithmetic import qubits_for
from qmsla_qir.circuit.gates import Circuit, join
from qmsla_qir.encode.blocks import Blocks, GateBlock, copies, place, transpose_blocks
from qmsla_qir.encode.classical import as_dense, normalised
from qmsla_qir.encode.matrices import Array, Matrix
from qmsla_qir.encode.states.amplitudes import NEGLIGIBLE
from qmsla_qir.encode.states.tree import levels, tree


def array_block_encoding(matrix: Matrix) -> Blocks:
    """Prepare column j on the flags beside |j⟩, exchange the two, and project j on the norms."""
    trees = _Trees(matrix)
    system, flags = range(trees.width), range(trees.width, 2 * trees.width)
    return (
        *place(GateBlock(trees.columns, "tree of columns"), [*flags, *system]),
        *copies(system, flags),
        *copies(flags, system),
        *copies(system, flags),
        *transpose_blocks(place(GateBlock(trees.norms), flags)),
    )


class _Trees:
    """The matrix's own tree, cut in two where its rows end. Built when first needed."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, self.width = matrix, qubits_for(max(matrix.shape))

    def columns(self) -> Circuit:
        return join(2 * self.width, self._levels[0]).inverse()

    def norms(self) -> Circuit:
        return tree(self._levels[1])

    @cached_property
    def _levels(self) -> tuple[list[Circuit], Array]:
        unit = normalised(as_dense(self.matrix))[0]
        padded = np.zeros((2**self.width, 2**self.width), unit.dtype)
        padded[: unit.shape[0], : unit.shape[1]] = np.where(np.abs(unit) > NEGLIGIBLE, unit, 0)
        return levels(padded.ravel("F"), self.width)
