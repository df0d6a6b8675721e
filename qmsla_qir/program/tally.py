"""Counts, reduced to what an estimate needs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qmsla_qir.program.manifest import Manifest


class Outcome(NamedTuple):
    """What a shot shows if it *hits*, that is, if every bit of the role "zero" reads 0."""

    sign: int = 0  # 1 if the shot counts against the value
    axis: int = 0
    phase: int = 0
    size: float = 1.0  # how much it counts: below 1 where measured Pauli strings disagree


@dataclass(frozen=True)
class Tally:
    """How many shots gave each outcome. The others missed; `lost` ones are not in `shots`."""

    shots: int = 0
    hits: Mapping[Outcome, float] = field(default_factory=dict)
    lost: int = 0
    # The bits themselves, kept for mitigation. Simulators that draw outcomes have none.
    counts: Mapping[int, float] = field(default_factory=dict, compare=False, repr=False)

    def __add__(self, other: Tally) -> Tally:
        hits, counts = _added(self.hits, other.hits), _added(self.counts, other.counts)
        return Tally(self.shots + other.shots, hits, self.lost + other.lost, counts)


def _added(a: Mapping[Any, float], b: Mapping[Any, float]) -> dict[Any, float]:
    return {key: a.get(key, 0) + b.get(key, 0) for key in {*a, *b}}


def tally(manifest: Manifest, counts: Mapping[int, float], lost: int = 0) -> Tally:
    """Return the tally of counts whose keys hold the program's bit i as their bit i."""
    zero, sign, axis = (sum(1 << b for b in manifest.bits(r)) for r in ("zero", "sign", "axis"))
    pairs = list(zip(manifest.bits("left"), manifest.bits("right"), strict=True))
    phase = manifest.bits("phase")
    masks = [(term.weight, sum(1 << bit for bit in term.bits)) for term in manifest.observable]
    hits: dict[Outcome, float] = defaultdict(float)
    for bits, count in counts.items():
        if not bits & zero:
            parity = (bits & sign).bit_count() + sum(bits >> a & bits >> b & 1 for a, b in pairs)
            value = sum((bits >> bit & 1) << place for place, bit in enumerate(phase))
            total = sum(w * (-1) ** (bits & mask).bit_count() for w, mask in masks) if masks else 1
            parity += total < 0
            hits[Outcome(parity % 2, int(bool(bits & axis)), value, abs(total))] += count
    return Tally(round(sum(counts.values())), dict(hits), lost, counts if manifest.variant else {})
