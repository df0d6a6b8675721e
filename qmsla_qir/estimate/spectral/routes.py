"""Three ways to measure Tr p(A), and the choice of the cheapest way and degree.

moments   Σ cₖ·Tr(Bᵏ) for the centred matrix B. Each degree multiplies the scale by about ‖B‖_F.
product   c·Tr((A − r₁I) ⋯ (A − r_d·I)), in one program.
walk      Σ cₖ·Tr Tₖ(B/α), each at scale n whatever k, in far deeper circuits.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from qmsla_qir.algebra.expression import Expression
from qmsla_qir.algebra.lowered import to_scale
from qmsla_qir.algebra.sums import shifted, sum_of
from qmsla_qir.algebra.walk import chebyshev
from qmsla_qir.encode.blocks import steered_cost
from qmsla_qir.encode.classical import stored_values
from qmsla_qir.encode.matrices import Sparse
from qmsla_qir.errors import QmslaError
from qmsla_qir.estimate.estimates import z_score
from qmsla_qir.estimate.plan import DEFAULT_SHOTS, Budget
from qmsla_qir.estimate.spectral.functions import Function
from qmsla_qir.estimate.spectral.polynomials import interpolant, least_weight, worst_error
from qmsla_qir.estimate.spectral.spectrum import Interval
from qmsla_qir.limits import limit
from qmsla_qir.program.rewrite import Product
from qmsla_qir.program.ring import ring

ROUTES = ("moments", "product", "walk")
_RING_DEGREES = (*range(13), 14, 16, 20, 24, 32, 40)
_WALK_DEGREES = (1, 2, 3, 4, 6, 8, 11, 15, 20, 28, 38, 52, 72, 100, 140, 200, 280, 400)
_SPREAD = 3**-0.5  # of one shot at the tilt 1/4, whatever the trace


@dataclass(frozen=True)
class Candidate:
    """Tr p(A) as offset + Σ terms, with each term's scale and degree."""

    route: str
    polynomial: Any
    error: float  # a bound on |Tr f(A) − Tr p(A)|
    offset: complex
    terms: Sequence[Product]
    scales: Sequence[float]
    degrees: Sequence[int]
    gates_per_degree: int

    def cost(self, budget: Budget) -> float:
        """Return the gates to run for an error, or the error that a number of shots leaves."""
        total = sum(self.scales)
        if budget.error is None:
            return self.error + total * _noise(budget)
        if self.error >= budget.error:
            return math.inf
        mean = self.gates_per_degree * float(np.dot(self.scales, self.degrees))
        ratio = min(total / (budget.error - self.error), 1e100)
        return (1 + mean / (total or 1)) * ratio ** (2 if budget.method == "sample" else 1)


def _noise(budget: Budget) -> float:
    return z_score(budget.confidence) * _SPREAD / math.sqrt(budget.shots or DEFAULT_SHOTS)


class Routes:
    """The candidates for one matrix and function. Without an interval, f is a given polynomial."""

    def __init__(
        self, state: Expression, function: Function, interval: Interval | None, mean: float
    ) -> None:
        self.state, self.function, self.interval = state, function, interval
        self.size = state.shape[0]
        # Shifting a circuit raises its scale, and shifting a thin sparse matrix fills its diagonal.
        thin = isinstance(state.source, Sparse) and 2 * stored_values(state.source).size < self.size
        self.centre = 0.0 if state.source is None or thin else mean
        self.centred = shifted(state, self.centre) if self.centre else state
        self.radius = (max(abs(end - self.centre) for end in interval) if interval else 0) or 1.0

    def cheapest(self, route: str, degree: int | None, budget: Budget) -> Candidate:
        exact = self.function.coefficients
        degree = degree if exact is None else len(exact) - 1
        found = [
            candidate
            for name in (ROUTES if route == "auto" else [route])
            if name != "walk" or self.interval
            for candidate in self._search(name, degree, budget)
        ]
        best = min(
            found, key=lambda candidate: (candidate.cost(budget), candidate.error), default=None
        )
        if best is None or best.cost(budget) == math.inf:
            closest = f" (the closest is off by {best.error:.2g})" if best else ""
            raise QmslaError(
                f"No polynomial of {'that' if degree else 'a workable'} degree comes near enough "
                f"to {self.function.name} on this spectrum{closest}. Allow a larger --error or "
                "another --degree or --route, or use a better conditioned matrix."
            )
        return best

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
        polynomial: Any = self.function.formula
        if self.function.coefficients is None and self.interval:
            polynomial = interpolant(self.function, self.interval, degree)
        with np.errstate(all="ignore"):
            powers = polynomial.convert(self._domain(self.radius), Polynomial).coef
        if not np.isfinite(powers).all():
            return None
        if route == "product" and len(powers) > 1:
            roots = polynomial.convert(self._domain(self.radius), Chebyshev).roots().tolist()
            factors = tuple(self._unit(shifted(self.state, root)) for root in roots)
            return self._candidate(route, polynomial, 0, [Product(powers[-1], factors)])
        unit, least = self._unit(self.centred).renamed("B"), 1e-15 * np.abs(powers).max()
        terms = [
            Product(c, (unit,) * k) for k, c in enumerate(powers.tolist()) if k and abs(c) > least
        ]
        return self._candidate(route, polynomial, powers[0], terms)

    def _walk(self, degree: int, budget: Budget) -> Candidate | None:
        assert self.interval is not None
        if not self.centred.weight:
            return self._ring("walk", 0)
        domain, polynomial = (
            self._domain(to_scale(self.centred.block_encoding.alpha, self.state.name)),
            None,
        )
        if self.function.coefficients is not None:
            if not np.iscomplexobj(self.function.coefficients):
                polynomial = Polynomial(self.function.coefficients).convert(domain, Chebyshev)
        else:
            allowed = None if budget.error is None else budget.error / self.size
            # No polynomial beats the interpolant by more than its Lebesgue constant and 1.
            near = self._error(interpolant(self.function, self.interval, degree))
            if near / (2 + math.log(degree + 1)) > (budget.error or math.inf):
                return None
            polynomial = least_weight(
                self.function, self.interval, domain, degree, allowed=allowed, noise=_noise(budget)
            )
        if polynomial is None:
            return None
        used = {k: c for k, c in enumerate(polynomial.coef.tolist()) if k and c}
        terms = [Product(c, (chebyshev(self.centred, k),)) for k, c in used.items()]
        scales = [abs(c) * self.size for c in used.values()]
        offset = polynomial.coef[0] * self.size
        return Candidate(
            "walk",
            polynomial,
            self._error(polynomial),
            offset,
            terms,
            scales,
            [*used],
            self._step_gates,
        )

    def _candidate(
        self, route: str, polynomial: Any, constant: complex, terms: list[Product]
    ) -> Candidate:
        terms = [term for term in terms if all(factor.weight for factor in term.factors)]
        scales = [float(min(ring(term, count()).weight, Fraction(10**300))) for term in terms]
        degrees = [len(term.factors) for term in terms]
        error = self._error(polynomial)
        return Candidate(
            route,
            polynomial,
            error,
            constant * self.size,
            terms,
            scales,
            degrees,
            self._factor_gates,
        )

    def _error(self, polynomial: Any) -> float:
        if self.function.coefficients is not None or self.interval is None:
            return 0.0
        return self.size * worst_error(self.function, polynomial, self.interval)

    def _domain(self, radius: float) -> Interval:
        return self.centre - radius, self.centre + radius

    def _unit(self, a: Expression) -> Expression:
        return sum_of([(1 / self.radius, a)])

    @cached_property
    def _factor_gates(self) -> int:
        return steered_cost(*self.centred.state[:2])

    @cached_property
    def _step_gates(self) -> int:
        return steered_cost(*chebyshev(self.centred, 2).state[:2]) // 2
