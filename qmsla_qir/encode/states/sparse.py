"""A state with few non-zeros, on any number of qubits, in gates that grow as non-zeros × qubits.

Backwards, two entries at a time are brought next to each other and merged by a rotation whose
controls single them out (Gleinig and Hoefler 2021). A set of entries is an integer's bits, so a
CX is one XOR of two columns.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator

from qmsla_qir.circuit.controlled import add_controlled_ry
from qmsla_qir.circuit.gates import CX, RZ, Builder, Circuit, X
from qmsla_qir.circuit.steer import add_about_axis, reflection_axis
from qmsla_qir.encode.states.amplitudes import Amplitudes, Offer, Request
from qmsla_qir.encode.states.tree import preparation
from qmsla_qir.limits import check_limit

_SEARCHED = 2048  # among more entries than this, any split is about as good as the best


def offers(state: Amplitudes, request: Request) -> Iterator[Offer]:
    count = len(state.values)
    if (
        request.forced
        or not state.may_be_dense
        or count * max(2, state.num_qubits // 2) <= 2**state.num_qubits
    ):
        floor = count - 1 if count < 64 else count * math.log2(count) / 4
        yield Offer(floor, lambda: request.finish(_Merging(state).circuit()))


class _Merging:
    def __init__(self, state: Amplitudes) -> None:
        check_limit("gates", 100 * len(state.values), "This sparse matrix needs about {} gates")
        self.columns = state.bit_columns()
        self.values: list[complex] = state.values.astype(complex).tolist()
        self.alive = (1 << len(self.values)) - 1
        self.out = Builder(state.num_qubits)

    def circuit(self) -> Circuit:
        while self.alive.bit_count() > 1:
            self._merge_two()
        for qubit, column in enumerate(self.columns):
            if column & self.alive:
                self._flip(qubit)
        left = self.values[self.alive.bit_length() - 1]
        return preparation(self.out.num_qubits, [self.out.build()], left)

    def _merge_two(self) -> None:
        *path, (target, first) = self._single_out(self.alive)
        others = (path[-1][1] if path else self.alive) ^ first
        further = self._single_out(others)
        second = further[-1][1] if further else others
        if not self.columns[target] & first:
            self._flip(target)
        for qubit, column in enumerate(self.columns):
            if qubit != target and bool(column & first) != bool(column & second):
                self.out.cx(target, qubit)
                self.columns[qubit] ^= self.columns[target]
        controls = [qubit for qubit, _ in path + further]
        for qubit in controls:
            if not self.columns[qubit] & second:
                self._flip(qubit)
        kept = second.bit_length() - 1
        pair = self.values[kept], self.values[first.bit_length() - 1]
        self.values[kept] = self._clear(controls, target, pair)
        self.alive ^= first

    def _single_out(self, entries: int) -> list[tuple[int, int]]:
        """Return qubits whose values leave one of the entries, each with the entries left."""
        path = []
        while (count := entries.bit_count()) > 1:
            fewest, choice = count, 0
            for qubit, column in enumerate(self.columns):
                ones = (column & entries).bit_count()
                if 0 < min(ones, count - ones) < fewest:
                    fewest, choice = min(ones, count - ones), qubit
                    if fewest == 1 or count > _SEARCHED:
                        break
            ones = self.columns[choice] & entries
            entries = ones if ones.bit_count() == fewest else entries ^ ones
            path.append((choice, entries))
        return path

    def _clear(self, controls: list[int], target: int, pair: tuple[complex, complex]) -> complex:
        """Add gates that move both amplitudes to where the target is 0. Return their merger."""
        norm = math.hypot(*map(abs, pair))
        polar, azimuth, gamma = reflection_axis((pair[0] / norm, pair[1] / norm))
        if len(controls) == 1:
            add_about_axis(self.out, target, polar, azimuth, [(CX, controls[0])])
        else:
            self.out.rotate(RZ, target, -azimuth)
            add_controlled_ry(self.out, controls, target, -2 * polar)
            self.out.rotate(RZ, target, azimuth)
        return cmath.rect(norm, gamma)

    def _flip(self, qubit: int) -> None:
        self.out.add(X, qubit)
        self.columns[qubit] ^= self.alive
