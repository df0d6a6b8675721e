"""Three ways to measure Tr p(A), and the choice of the cheapest way and degree.

moments   Σ cₖ·Tr(Bᵏ) for the centred matrix B. Each degree multiplies the scale by about ‖B‖_F.
product   c·Tr((A − r₁I) ⋯ (A − r_d·I)), in one program.
walk      Σ cₖ·Tr Tₖ(B/α), each at scale n whatever k, in far deeper circuits.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.chebyshev import chebfromroots, chebsub

from qmsla_qir.algebra.expression import Expression
from qmsla_qir.algebra.lowered import to_scale
from qmsla_qir.algebra.sums import shifted, sum_of
from qmsla_qir.algebra.walk import chebyshev
from qmsla_qir.encode.blocks import steered_cost
from qmsla_qir.encode.classical import stored_values
from qmsla_qir.encode.matrices import Sparse
from qmsla_qir.errors import QmslaError
from qmsla_qir.estimate.plan import DEFAULT_SHOTS, Budget
from qmsla_qir.estimate.spectral.functions import Function
from qmsla_qir.estimate.spectral.polynomials import Curve, least_weight, recentred
from qmsla_qir.estimate.spectral.spectrum import Interval, Spectrum
from qmsla_qir.limits import limit
from qmsla_qir.program.rewrite import Product
from qmsla_qir.program.ring import ring
from qmsla_qir.readouts.estimates import z_score

ROUTES = ("auto", "moments", "product", "walk")
_RING_DEGREES = (*range(13), 14, 16, 20, 24, 32, 40)
_WALK_DEGREES = (1, 2, 3, 4, 6, 8, 11, 15, 20, 28, 38, 52, 72, 100, 140, 200, 280, 400)
Scales = dict[Product, float]
_SPREAD = 3**-0.5  # of one shot at the tilt 1/4, whatever the trace


class Candidate(NamedTuple):
    """Tr p(A) as offset + Σ terms, with each term's scale and degree."""

    route: str
    polynomial: Any  # in x − centre
    error: float  # n·max |f − p|
    offset: complex
    terms: Scales
    degrees: Sequence[int]
    gates_per_degree: int

    def cost(self, budget: Budget) -> float:
        """Return the gates to run for an error, or the error that a number of shots leaves."""
        total = sum(self.terms.values())
        if budget.error is None:
            return self.error + total * _noise(budget)
        if self.error >= budget.error:
            return math.inf
        mean = self.gates_per_degree * float(np.dot([*self.terms.values()], self.degrees))
        ratio = min(total / (budget.error - self.error), 1e100)
        return (1 + mean / (total or 1)) * ratio ** (2 if budget.method == "sample" else 1)


def _noise(budget: Budget) -> float:
    return z_score(budget.confidence) * _SPREAD / math.sqrt(budget.shots or DEFAULT_SHOTS)


class Routes:
    """The candidates for one matrix and function. Without an interval, f is a given polynomial."""

    def __init__(
        self, state: Expression, function: Function, interval: Interval | None, spectrum: Spectrum
    ) -> None:
        self.function, self.interval, self.size = function, interval, state.shape[0]
        mean = spectrum.mean.real if interval or not spectrum.mean.imag else spectrum.mean
        # Shifting a circuit raises its scale, and shifting a thin sparse matrix fills its diagonal.
        thin = isinstance(state.source, Sparse) and 2 * stored_values(state.source).size < self.size
        self.centre = 0.0 if state.source is None or thin else mean
        self.centred = shifted(state, self.centre) if self.centre else state
        ends = [abs(end - self.centre) for end in interval or ()]
        self.radius, self.curve = max(ends or [self.centred.scale]) or 1.0, None
        if interval and function.coefficients is None:
            self.curve = Curve(function, interval, self.centre.real, spectrum.ritz)

    def cheapest(self, route: str, degree: int | None, budget: Budget) -> Candidate:
        exact = self.function.coefficients
        degree = degree if exact is None else len(exact) - 1
        names = [r for r in ROUTES[1:] if route in (r, "auto") and (self.interval or r != "walk")]
        found = [each for name in names for each in self._search(name, degree, budget)]
        free = degree is None and budget.error is None
        best = min(found, key=lambda each: (each.cost(budget), each.error), default=None)
        if best is None or best.cost(budget) == math.inf or (free and self._blind(best)):
            closest = f" (the closest is off by {best.error:.2g})" if best else ""
            raise QmslaError(
                f"No polynomial of {'that' if degree else 'a workable'} degree comes near enough "
                f"to {self.function.name} on this spectrum{closest}. Allow a larger --error or "
                "another --degree or --route, or use a smoother f or a better conditioned matrix."
            )
        return best

    def _blind(self, best: Candidate) -> bool:
        """Whether a fit is no nearer to f than a constant, where that is not near at all."""
        half = self.size * self.curve.range / 2 if self.curve and self.centred.weight else math.inf
        return best.error > max(0.98 * half, 1e-12 * abs(best.offset))

    def _search(self, route: str, degree: int | None, budget: Budget) -> Iterator[Candidate]:
        """Yield rising degrees while they pay. A deep walk must pay well, as depth brings noise."""
        usual = _WALK_DEGREES if route == "walk" else _RING_DEGREES
        least, idle = math.inf, 0
        for each in [d for d in usual if d <= limit("power")] if degree is None else [degree]:
            candidate = self._walk(each, budget) if route == "walk" else self._ring(route, each)
            if candidate is None:
                continue
            cost = candidate.cost(budget)
            if route == "walk" and each > 15 and cost > (0.6 if budget.error else 0.8) * least:
                return
            yield candidate
            idle = idle + 1 if least < math.inf and cost >= 0.98 * least else 0
            least = min(least, cost)
            if idle == 4:
                return

    def _ring(self, route: str, degree: int) -> Candidate | None:
        polynomial = self.curve.interpolant(degree) if self.curve else self._given(self.radius)
        domain = -self.radius, self.radius
        with np.errstate(all="ignore"):
            powers = polynomial.convert(domain, Polynomial).coef.tolist()
        if not np.isfinite(powers).all():
            return None
        unit, slip = self._unit(self.centred).renamed("B"), 0.0
        terms = [Product(c, (unit,) * k) for k, c in enumerate(powers) if k and c]
        if route == "product" and terms:
            series: Any = polynomial.convert(domain, Chebyshev)
            roots = series.roots() / self.radius
            slip = np.abs(chebsub(powers[-1] * chebfromroots(roots), series.coef)).sum()
            factors = (self._unit(shifted(self.centred, self.radius * r)) for r in roots.tolist())
            terms, powers = [Product(powers[-1], tuple(factors))], [0]
        terms = [term for term in terms if all(factor.weight for factor in term.factors)]
        scales = [float(min(ring(term, count()).weight, Fraction(10**300))) for term in terms]
        if terms and not slip <= 1e-11 * sum(scales):  # the roots could not be found well enough
            return None
        # Only a scale says whether a term is negligible. A small coefficient does not.
        kept = {t: s for t, s in zip(terms, scales, strict=True) if s > 1e-15 * max(scales)}
        degrees = [len(term.factors) for term in kept]
        return self._candidate(route, polynomial, powers[0], kept, degrees)

    def _walk(self, degree: int, budget: Budget) -> Candidate | None:
        if not self.centred.weight:
            return self._ring("walk", 0)
        alpha = to_scale(self.centred.block_encoding.alpha, self.centred.name)
        allowed = budget.error and budget.error / self.size
        if self.curve is None:
            polynomial = self._given(alpha).convert((-alpha, alpha), Chebyshev)
        else:
            # No polynomial beats the interpolant by more than its Lebesgue constant and 1.
            near = self.curve.distance(self.curve.interpolant(degree))
            if near / (2 + math.log(degree + 1)) > (allowed or math.inf):
                return None
            noise = _noise(budget)
            polynomial = least_weight(self.curve, alpha, degree, allowed=allowed, noise=noise)
        if polynomial is None or np.iscomplexobj(polynomial.coef):
            return None
        used = {k: c for k, c in enumerate(polynomial.coef.tolist()) if k and c}
        terms = {
            Product(c, (chebyshev(self.centred, k),)): abs(c) * self.size for k, c in used.items()
        }
        return self._candidate("walk", polynomial, polynomial.coef[0], terms, [*used])

    def _given(self, radius: float) -> Any:
        assert self.function.coefficients is not None
        return recentred(self.function.coefficients, self.centre, radius)

    def _candidate(
        self, route: str, polynomial: Any, constant: complex, terms: Scales, degrees: list[int]
    ) -> Candidate:
        error = self.size * self.curve.distance(polynomial) if self.curve else 0.0
        gates = self._step_gates if route == "walk" and terms else self._factor_gates
        return Candidate(route, polynomial, error, constant * self.size, terms, degrees, gates)

    def _unit(self, a: Expression) -> Expression:
        return sum_of([(1 / self.radius, a)])

    @cached_property
    def _factor_gates(self) -> int:
        return steered_cost(*self.centred.state[:2])

    @cached_property
    def _step_gates(self) -> int:
        return steered_cost(*chebyshev(self.centred, 2).state[:2]) // 2
