"""Results as they arrive, to a tally."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

from qmsla_qir.counts.bits import SOURCES, orders
from qmsla_qir.counts.forms import unpacked
from qmsla_qir.errors import QmslaError, check_choice
from qmsla_qir.program.manifest import Manifest
from qmsla_qir.program.tally import Tally, tally

__all__ = ["SOURCES", "read_counts"]

_ROUNDING = 0.005  # how far from 1 rounded probabilities may total
_MOST = 10**18


def read_counts(
    data: Any, manifest: Manifest, where: str, source: str | None = None, shots: int | None = None
) -> Tally:
    """Return the tally of parsed JSON, text or an SDK's object. `where` names it in a message.

    `source` orders the bits where the data do not show their order. `shots` is used only for
    probabilities: counts bring their own total.
    """
    if source is not None:
        check_choice("source", source, SOURCES)
    try:
        found = unpacked(data, manifest)
        if not found.entries:
            raise QmslaError("there are no shots. Give the counts of a finished job.")
        outcomes = [outcome for outcome, _ in found.entries]
        readings = orders(outcomes, manifest, found.source or source)
        weights = _weights(found.entries, found.shots if shots is None else shots)
        first, *others = (_tally(manifest, bits, weights) for bits in readings)
        if any(other != first for other in others):
            raise QmslaError(
                f"the program is for {manifest.target}, so {outcomes[0]!r:.60} could be in either "
                "order. Give --source azure if the program's first bit is on the left, or "
                "--source qiskit if it is on the right."
            )
    except QmslaError as error:
        raise QmslaError(f"{where}: {error}") from error
    except RecursionError as error:
        raise QmslaError(f"{where}: this nests too deeply to be counts.") from error
    return first


def _weights(entries: Sequence[tuple[Any, Any]], shots: Any) -> list[float]:
    """Return how many shots each entry stands for."""
    for outcome, weight in entries:
        if not _is_amount(weight):
            raise QmslaError(
                f"the outcome {outcome!r:.60} has the count {weight!r:.40}. "
                "Give a whole number of shots, or a probability."
            )
    weights = [int(w) if isinstance(w, Integral) else float(w) for _, w in entries]
    total = math.fsum(weights)
    if not total:
        raise QmslaError("every count is 0. Give the counts of a finished job.")
    one_shot = shots is None and all(isinstance(weight, int) for weight in weights)
    if all(weight % 1 == 0 for weight in weights) and (total > 1 or one_shot):
        return [int(weight) for weight in weights]
    if abs(total - 1) > _ROUNDING:
        gap = f"{1 - total:.3g} is missing" if total < 1 else "they are not whole counts either"
        raise QmslaError(
            f"the probabilities total {total:.6g} and not 1: {gap}. Give every outcome, with "
            "its count or its probability."
        )
    if shots is None:
        raise QmslaError(
            "these are probabilities, and the error depends on the number of shots behind them. "
            "Give it with --shots."
        )
    if not _is_amount(shots) or shots < 1:
        raise QmslaError(f"the shots cannot be {shots!r:.40}. Give a whole number from 1.")
    return [weight / total * int(shots) for weight in weights]


def _is_amount(number: Any) -> bool:
    is_number = isinstance(number, Real) and not isinstance(number, bool)
    return bool(is_number and 0 <= number < _MOST)


def _tally(manifest: Manifest, outcomes: Sequence[int | None], weights: Sequence[float]) -> Tally:
    counts: dict[int, float] = defaultdict(int)
    lost: float = 0
    for bits, weight in zip(outcomes, weights, strict=True):
        if bits is None:
            lost += weight
        else:
            counts[bits] += weight
    if not any(counts.values()):
        raise QmslaError(f"the device marked all {round(lost):,} shots as lost. Run it again.")
    return tally(manifest, counts, round(lost))
