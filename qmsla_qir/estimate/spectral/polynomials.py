"""Polynomials that approximate a function on an interval."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal, localcontext

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from qmsla_qir.encode.matrices import Array
from qmsla_qir.estimate.spectral.functions import Function
from qmsla_qir.estimate.spectral.spectrum import Interval


def crowded(interval: Interval, points: int) -> Array:
    """Return points that crowd at the ends, as a polynomial's ripples do."""
    low, high = interval
    return (low + high) / 2 + (high - low) / 2 * np.cos(np.linspace(0, np.pi, points))


class Curve:
    """f on an interval, as a function of y = x − centre, so that a large shift costs no digits."""

    def __init__(self, function: Function, interval: Interval, centre: float, ritz: Array) -> None:
        self._function, self._ends, self._centre = function, interval, centre
        self.interval = interval[0] - centre, interval[1] - centre
        # A grid can step over a narrow peak. So errors are also taken where Lanczos saw
        # eigenvalues, and where a far finer grid finds f least like its outline.
        fine = np.linspace(*self.interval, 2**17 + 1)
        values = self(fine)
        bends = np.abs(values - np.interp(fine, fine[::64], values[::64]))
        self._suspects = np.clip(np.r_[ritz - centre, fine[bends.argsort()[-64:]]], *self.interval)
        self.peak = float(fine[np.abs(values - np.median(values)).argmax()])
        self.range = float(np.ptp(np.r_[values, self(self._suspects)]))

    def __call__(self, points: Array) -> Array:
        return self._function(np.clip(points + self._centre, *self._ends))

    def grid(self, points: int) -> Array:
        """Return crowded points, and x = 0, where many functions have a corner."""
        inside = np.append(crowded(self.interval, points), -self._centre)
        return np.asarray(np.clip(inside, *self.interval))

    def distance(self, polynomial: Callable[[Array], Array], degree: int) -> float:
        """Return max |f − p|, from 50 points to a ripple, with 1% added for what lies between."""
        points = np.r_[self.grid(2001 + 50 * degree), self._suspects]
        return 1.01 * float(np.abs(self(points) - polynomial(points)).max())

    def interpolant(self, degree: int) -> Chebyshev:
        """Return the Chebyshev interpolant, without leading terms that only rounding made."""
        polynomial = Chebyshev.interpolate(self, degree, list(self.interval))
        return polynomial.trim(1e-14 * np.abs(polynomial.coef).max())


def recentred(coefficients: Array, centre: complex, radius: float) -> Polynomial:
    """Return p(centre + y) in powers of y/radius. Its terms can cancel, so it takes 400 digits."""
    with localcontext(prec=400, Emax=10**8, Emin=-(10**8)):
        a, b, r = Decimal(centre.real), Decimal(centre.imag), Decimal(radius)
        real = imag = np.zeros(0, object)
        for c in coefficients[::-1].tolist():  # Horner's rule
            real, imag = (
                np.r_[Decimal(c.real), r * real] + np.r_[a * real - b * imag, 0],
                np.r_[Decimal(c.imag), r * imag] + np.r_[a * imag + b * real, 0],
            )
    powers = np.array(list(map(complex, real, imag)))
    return Polynomial(powers if powers.imag.any() else powers.real, [-radius, radius])
