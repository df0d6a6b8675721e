"""One estimated number with its uncertainty, and how such numbers combine."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

from qmsla_qir.errors import QmslaError

Span = tuple[float, float]  # how far an interval reaches below and above the value


def z_score(confidence: float) -> float:
    if not 0.5 <= confidence <= 1 - 1e-12:
        raise QmslaError(
            f"The confidence cannot be {confidence}. "
            "Give a probability from 0.5 to below 1, such as 0.95 for 95%."
        )
    return NormalDist().inv_cdf((1 + confidence) / 2)


class Estimate(NamedTuple):
    value: complex
    stderr: float
    real: Span = (0.0, 0.0)
    imag: Span = (0.0, 0.0)

    @property
    def reach(self) -> float:
        """The farthest that the truth can lie from the value, within the intervals."""
        return math.hypot(max(self.real), max(self.imag))

    def scaled(self, factor: float) -> Estimate:
        (a, b), (c, d) = self.real, self.imag
        spans = (a * factor, b * factor), (c * factor, d * factor)
        return Estimate(self.value * factor, self.stderr * factor, *spans)

    def as_part(self, part: str | None) -> Estimate:
        """Return a real estimate as the real or the imaginary part of a number."""
        return Estimate(1j * self.value, self.stderr, imag=self.real) if part == "imag" else self


def added(estimates: Sequence[Estimate], *, bounds: bool = False) -> Estimate:
    """Return the sum of independent estimates. Spans add in squares, unless they are bounds."""

    def total(values: Sequence[float]) -> float:
        return sum(values) if bounds else math.hypot(*values)

    real = total([r.real[0] for r in estimates]), total([r.real[1] for r in estimates])
    imag = total([r.imag[0] for r in estimates]), total([r.imag[1] for r in estimates])
    stderr = math.hypot(max(real), max(imag)) if bounds else total([r.stderr for r in estimates])
    return Estimate(sum(r.value for r in estimates), stderr, real, imag)
