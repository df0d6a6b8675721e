"""Sorting a Pauli sum's strings into groups that one circuit can measure together."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from qmsla_qir.encode.matrices import PauliSum


class Group(NamedTuple):
    """coefficient·Σ weight·(the `letters` on some qubits), with real weights and Σ|weight| = 1."""

    coefficient: complex
    letters: str  # letter i is on qubit i
    terms: list[tuple[float, list[int]]]


def commuting_groups(paulis: PauliSum) -> Iterator[Group]:
    """Yield groups whose strings agree wherever they meet, and which add up to the sum.

    The largest strings choose first, which keeps the weight in few groups (Crawford et al. 2021).
    """
    if not paulis.terms:
        return
    largest = max(paulis.terms.values(), key=abs)
    unit = largest / abs(largest)
    if any(abs((c / unit).imag) > 1e-15 * abs(c) for c in paulis.terms.values()):
        units = [1, 1j]  # no common phase, so the real and the imaginary parts are measured apart
    else:
        units = [unit]
    for unit in units:
        weights = {key: (c / unit).real for key, c in paulis.terms.items() if (c / unit).real}
        bases: list[tuple[int, int, dict[int, float]]] = []
        for x, z in sorted(weights, key=lambda key: (not any(key), -abs(weights[key]))):
            fits = (
                i for i, (u, v, _) in enumerate(bases) if not (x | z) & (u | v) & (x ^ u | z ^ v)
            )
            if (at := next(fits, len(bases))) == len(bases):
                bases.append((0, 0, {}))
            u, v, members = bases[at]
            bases[at], members[x | z] = (u | x, v | z, members), weights[x, z]
        if len(bases) > 1 and 0 in bases[0][2]:  # alone, a constant costs no shots
            bases.append((0, 0, {0: bases[0][2].pop(0)}))
        for x, z, members in bases:
            yield _group(unit, x, z, members, paulis.num_qubits)


def _group(unit: complex, x: int, z: int, members: dict[int, float], size: int) -> Group:
    total = sum(map(abs, members.values())) if len(members) > 1 else sum(members.values())
    letters = "".join("IXZY"[(x >> qubit & 1) + 2 * (z >> qubit & 1)] for qubit in range(size))
    terms = [(w / total, [q for q in range(size) if on >> q & 1]) for on, w in members.items()]
    return Group(unit * total, letters, terms)
