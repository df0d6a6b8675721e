"""From fused gates to closed networks: an amplitude, or the mean of a product of measured bits."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import count, product
from typing import NamedTuple

import numpy as np

from qmsla_qir.circuit.runs import Matrices
from qmsla_qir.simulate.networks.chains import chain_tensors
from qmsla_qir.simulate.networks.fuse import IDENTITY, ROUNDING, Gate
from qmsla_qir.simulate.networks.ket import Ket
from qmsla_qir.simulate.networks.network import Network, Tensor, simplified

SIGNS = np.array([[1, 1], [1, -1]], complex)  # −1 where both indices are 1


class Reading(NamedTuple):
    """A number that a shot gives: 0 unless the bits `zero` read 0, and else a product.

    Each of `bits` that reads 1 gives it a factor −1, and so does each of `pairs` that reads 1
    twice. Each of `sums` is one more factor: some bits, and a chain over their values.
    """

    zero: Collection[int] = ()
    bits: Collection[int] = ()
    pairs: Collection[tuple[int, int]] = ()
    sums: Sequence[tuple[Sequence[int], Sequence[Matrices]]] = ()


def amplitude_network(gates: Iterable[Gate]) -> Network:
    """Return the amplitude that every measurement reads 0, and every qubit ends in |0⟩."""
    ket = Ket(count().__next__)
    ket.apply(gates)
    ket.end(at_zero=True)
    return simplified(ket.tensors)


def mean_networks(gates: Sequence[Gate], reading: Reading, switch: int | None) -> list[Network]:
    """Return networks that add up to a mean: the state times its conjugate, tied where it is read.

    Each value of a `switch`, on either side, gets a network of its own, in which an idle side
    falls away.
    """
    groups = *reading.pairs, *(bits for bits, _ in reading.sums), reading.zero, reading.bits
    new = count().__next__
    ket = Ket(new)
    ket.apply(_light_cone(gates, {bit for group in groups for bit in group}), {*reading.zero})
    ket.end(at_zero=False)

    def mirrored(index: int) -> int:
        return index if index in ket.tied else ~index

    tensors = [*ket.tensors]

    def at(bit: int) -> int:
        if bit not in ket.index_of_bit:  # it is never measured, or must read 0
            ket.index_of_bit[bit] = new()
            tensors.append(Tensor(IDENTITY[0], (ket.index_of_bit[bit],)))
        return ket.index_of_bit[bit]

    read = [Tensor(SIGNS[1], (at(bit),)) for bit in reading.bits]
    read += [Tensor(SIGNS, (at(a), at(b))) for a, b in reading.pairs]
    for bits, chain in reading.sums:
        read += chain_tensors(chain, [(at(bit),) for bit in bits], new)
    tensors += read + [Tensor(t.array.conj(), (*map(mirrored, t.indices),)) for t in ket.tensors]
    own = {index for index, qubit in ket.qubit_of.items() if qubit == switch}
    busiest = Counter(i for t in ket.tensors for i in t.indices if i in own).most_common(1)
    hubs = sorted({side for index, _ in busiest for side in (index, mirrored(index))})
    return [
        simplified([*(Tensor(row, (hub,)) for row, hub in zip(rows, hubs, strict=True)), *tensors])
        for rows in product(IDENTITY, repeat=len(hubs))
    ]


def _light_cone(gates: Sequence[Gate], read: Collection[int]) -> list[Gate]:
    """Return the gates that can change the bits `read`.

    Going backwards, a qubit matters first by its value alone, which a diagonal gate does not
    change, and in full once a gate has turned it.
    """
    by_value, in_full, kept, unread = set[int](), set[int](), [], {*read}
    for gate in reversed(gates):
        qubit = gate.qubits[0]
        if gate.kind == "measure" and gate.bit in unread:
            unread.discard(gate.bit)
            by_value.add(qubit)
        elif gate.kind == "reset" and qubit in by_value:
            by_value.discard(qubit)
            in_full.discard(qubit)
        elif gate.kind in ("measure", "diagonal") or _is_diagonal(gate):
            if in_full.isdisjoint(gate.qubits):
                continue
            by_value.update(gate.qubits)
            gate = gate._replace(bit=-1)
        elif by_value.isdisjoint(gate.qubits):
            continue
        else:
            by_value.update(gate.qubits)
            in_full.update(gate.qubits)
        if gate.kind == "measure":
            in_full.discard(qubit)
        kept.append(gate)
    return kept[::-1]


def _is_diagonal(gate: Gate) -> bool:
    return gate.kind == "one" and abs(gate.matrix[0, 1]) < ROUNDING
