"""Five ways to measure Tr f(A), for the centred matrix B.

moments   Σ cₖ·Tr(Bᵏ). Each degree multiplies the scale by about ‖B‖_F.
product   c·Tr((A − r₁I) ⋯ (A − r_d·I)), in one program.
walk      Σ cₖ·Tr Tₖ(B/α), each at scale n whatever k, in far deeper circuits.
mirror    The walk, with each even moment from a circuit of half the depth and no test qubit.
fourier   Σ cₖ·Tr exp(−iBtₖ) for a Pauli sum, by product formulas, with no flag qubits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache, cached_property
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.chebyshev import chebfromroots, chebsub

from qmsla_qir.algebra.evolution import Evolution, hermitian_terms
from qmsla_qir.algebra.expression import Expression
from qmsla_qir.algebra.lowered import to_scale
from qmsla_qir.algebra.sums import shifted, sum_of
from qmsla_qir.algebra.walk import chebyshev
from qmsla_qir.circuit.arithmetic import qubits_for
from qmsla_qir.encode.blocks import Encoding
from qmsla_qir.encode.matrices import Array, PauliSum, Sparse
from qmsla_qir.encode.operators.operator import Operator
from qmsla_qir.encode.product_formula import Term
from qmsla_qir.estimate.plan import Budget
from qmsla_qir.estimate.spectral.basis import Basis
from qmsla_qir.estimate.spectral.fitting import least_weight
from qmsla_qir.estimate.spectral.functions import Function
from qmsla_qir.estimate.spectral.polynomials import Curve, recentred
from qmsla_qir.estimate.spectral.spectrum import Interval, Spectrum
from qmsla_qir.limits import check_limit
from qmsla_qir.program.bundle import DEFAULT_SHOTS
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.readouts.compile import compile_trace
from qmsla_qir.readouts.estimates import z_score
from qmsla_qir.rings.options import Options
from qmsla_qir.rings.rewrite import Product
from qmsla_qir.rings.ring import Ring, ring

_EVEN_TILT = 0.25  # at which a real trace's variance is 1/3 whatever its value
_PIECE_STEPS = (
    4  # of a product formula: neighbouring steps merge, but a long piece is slow to steer
)
_HUGE = Fraction(10**300)


class Goal(NamedTuple):
    """One sum to estimate. Without a curve, its function is a given polynomial."""

    function: Function
    curve: Curve | None
    allowed: float | None  # its error, unless the budget is in shots


class Candidate(NamedTuple):
    """Tr f(A) as offset + Σ weight·term. A route knows each term by a key, such as its order."""

    polynomial: Callable[[Array], Array]  # of x − centre
    degree: int
    error: float  # n·max |f − p|
    offset: complex
    weights: dict[Any, complex]


@dataclass(frozen=True)
class Setting:
    """What all routes share. Without an interval, the matrix may not be Hermitian."""

    matrix: Expression
    spectrum: Spectrum
    interval: Interval | None
    real: bool  # the terms are known to be real
    budget: Budget
    options: Options
    peak: float = 0.0  # where f stands out, from the centre: waves that start there need few sines
    solved: dict[Hashable, Any] = field(default_factory=dict)  # linear programs, for the next route

    @property
    def size(self) -> int:
        return self.matrix.shape[0]

    @cached_property
    def centre(self) -> complex:
        """Shifting a circuit raises its scale, and shifting a thin matrix fills its diagonal."""
        source, mean = self.matrix.source, self.spectrum.mean
        if source is None or (isinstance(source, Sparse) and 2 * source.values.size < self.size):
            return 0.0
        return mean.real if self.interval or not mean.imag else mean

    def curve(self, function: Function) -> Curve:
        assert self.interval is not None
        return Curve(function, self.interval, self.centre.real, self.spectrum.ritz)

    @cached_property
    def centred(self) -> Expression:
        return shifted(self.matrix, self.centre) if self.centre else self.matrix


class Route:
    """A family of terms: how they follow a function, what they cost, and their programs."""

    name: str
    is_exact = True  # for a given polynomial, which is otherwise approximated like any function
    degrees: tuple[int, ...]  # to search
    is_deep = False  # a higher degree lowers the scale, and is taken only if that pays well
    spread = 3**-0.5  # of one shot of a term, in the worst case

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    def lacks(self) -> str:
        """Return what the route needs and does not have, if anything."""
        return ""

    @property
    def basis(self) -> Basis | None:
        """The moments that the terms are, with their orders as keys."""
        return None

    def fit(self, goal: Goal, degree: int) -> Candidate | None:
        raise NotImplementedError

    def noise(self, key: Any) -> float:
        """Return the standard deviation of one shot of a term."""
        raise NotImplementedError

    def time(self, key: Any) -> float:
        """Return how long a term evolves by a product formula, to which its tolerance is set."""
        return 0.0

    def gates(self, key: Any, tolerance: float) -> float:
        """Return about how many two-qubit gates a term has."""
        raise NotImplementedError

    def program(self, key: Any, weight: complex, tolerance: float) -> Compiled:
        raise NotImplementedError

    def orders(self, degree: int) -> list[int]:
        return list(range(1, degree + 1))

    def order(self, key: Any) -> int:
        return abs(int(key))

    def _steered(self, term: Product) -> Compiled:
        real = self.setting.real
        part, tilt = ("real", _EVEN_TILT) if real else ("both", None)
        made = compile_trace([term], replace(self.setting.options, part=part, tilt=tilt))
        return made.described(replace(made.manifest, real=real))

    def _basis(self, radius: float, origin: float = 0.0) -> Basis | None:
        s, ritz = self.setting, tuple(self.setting.spectrum.ritz.tolist())
        if s.interval is None:
            return None
        facts = s.matrix.name, s.size, s.interval, ritz, s.centre.real, radius, origin
        return Basis(self.name, *facts)

    def _given(self, goal: Goal, radius: float) -> Any:
        assert goal.function.coefficients is not None
        return recentred(goal.function.coefficients, self.setting.centre, radius)

    def _candidate(
        self, goal: Goal, polynomial: Any, degree: int, constant: Any, weights: dict[Any, complex]
    ) -> Candidate:
        error = goal.curve.distance(polynomial, degree) if goal.curve else 0.0
        size = self.setting.size
        return Candidate(polynomial, degree, size * error, constant * size, weights)


class Powers(Route):
    name, degrees = "moments", (*range(13), 14, 16, 20, 24, 32, 40)

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        ends = [abs(end - setting.centre) for end in setting.interval or ()]
        self.radius = max(ends or [setting.centred.scale]) or 1.0
        self._unit = self._over_radius(setting.centred).renamed("B")
        self._ring = cache(self._power_ring)

    @property
    def basis(self) -> Basis | None:
        return self._basis(self.radius)

    def fit(self, goal: Goal, degree: int) -> Candidate | None:
        polynomial = (
            goal.curve.interpolant(degree) if goal.curve else self._given(goal, self.radius)
        )
        found = self._candidate(goal, polynomial, polynomial.degree(), 0, {})
        if found.error >= (goal.allowed or math.inf):  # so its terms do not matter
            return found
        with np.errstate(all="ignore"):
            powers = polynomial.convert((-self.radius, self.radius), Polynomial).coef.tolist()
        if not np.isfinite(powers).all():
            return None
        terms = self._terms(polynomial, powers if self._unit.weight else powers[:1])
        return terms and found._replace(offset=terms[0] * self.setting.size, weights=terms[1])

    def _terms(
        self, polynomial: Any, powers: list[complex]
    ) -> tuple[complex, dict[Any, complex]] | None:
        # Only a scale says whether a term is negligible. A small coefficient does not.
        sizes = {k: abs(c) * self.noise(k) for k, c in enumerate(powers) if k and c}
        least = 1e-15 * max(sizes.values(), default=0)
        return powers[0], {k: powers[k] for k, size in sizes.items() if size > least}

    def noise(self, key: Any) -> float:
        return self.spread * float(min(self._ring(key).weight, _HUGE))

    def gates(self, key: Any, tolerance: float) -> float:
        encoding, sites = self.setting.options.encoding, self._ring(self.order(key)).sites
        blocks = [placed.block for site in sites for placed in site.blocks]
        each = {b: b.encoded(not b.fixes_zero, encoding).circuit.two_qubit_gates for b in {*blocks}}
        return sum(map(each.__getitem__, blocks))

    def program(self, key: Any, weight: complex, tolerance: float) -> Compiled:
        return self._steered(Product(weight, (self._unit,) * key))

    def _power_ring(self, power: int) -> Ring:
        return ring(Product(1, (self._unit,) * power), count())

    def _over_radius(self, a: Expression) -> Expression:
        return sum_of([(1 / self.radius, a)])


class Roots(Powers):
    """The one term's key is its factors."""

    name = "product"

    @property
    def basis(self) -> None:
        return None

    def _terms(
        self, polynomial: Any, powers: list[complex]
    ) -> tuple[complex, dict[Any, complex]] | None:
        if len(powers) == 1:
            return powers[0], {}
        series, centred = (
            polynomial.convert((-self.radius, self.radius), Chebyshev),
            self.setting.centred,
        )
        roots = series.roots()
        factors = tuple(self._over_radius(shifted(centred, root)) for root in roots.tolist())
        if not all(factor.weight for factor in factors):
            return 0, {}
        slip = chebsub(powers[-1] * chebfromroots(roots / self.radius), series.coef)
        found_well = np.abs(slip).sum() <= 1e-11 * abs(powers[-1]) * self.noise(factors)
        return (0, {factors: powers[-1]}) if found_well else None

    def noise(self, key: Any) -> float:
        """Place the factors as in a power, since to weigh placements anew would encode each."""
        power, unit = self._ring(len(key)), self._unit
        on_bonds = sum(site.role.startswith("apply") for site in power.sites)
        ratios = [factor.weight / unit.weight for factor in key]
        if on_bonds:
            alphas = [f.block_encoding.alpha / unit.block_encoding.alpha for f in key]
            pairs = sorted(zip(alphas, ratios, strict=True), key=lambda pair: pair[0] / pair[1])
            ratios = [pair[place >= on_bonds] for place, pair in enumerate(pairs)]
        return self.spread * float(min(power.weight * math.prod(ratios), _HUGE))

    def order(self, key: Any) -> int:
        return len(key)

    def program(self, key: Any, weight: complex, tolerance: float) -> Compiled:
        return self._steered(Product(weight, key))


class Bounded(Route):
    """Moments of functions that stay within ±1, so that every term has the scale n."""

    is_deep = True

    @property
    def basis(self) -> Basis:
        raise NotImplementedError

    def noise(self, key: Any) -> float:
        return self.spread * self.setting.size

    def _least_weight(
        self, goal: Goal, degree: int, basis: Basis
    ) -> tuple[float, dict[Any, complex]] | None:
        """Return the constant and the weights that take the fewest shots."""
        assert goal.curve is not None
        budget, orders = self.setting.budget, self.orders(degree)
        if (key := (goal.curve, degree, basis)) not in self.setting.solved:
            points = goal.curve.grid(4 * degree + 41)
            self.setting.solved[key] = least_weight(
                basis.table(points, orders),
                goal.curve(points),
                1 + 0.02 * np.abs(orders) / max(degree, 1),  # of equals, the shallower
                allowed=goal.allowed and goal.allowed / self.setting.size,
                noise=z_score(budget.confidence)
                * type(self).spread
                / (budget.shots or DEFAULT_SHOTS) ** 0.5,
            )
        if (found := self.setting.solved[key]) is None:
            return None
        return float(found.constant), {
            k: c for k, c in zip(orders, found.moments.tolist(), strict=True) if c
        }

    def weighted(self, goal: Goal, constant: float, weights: dict[Any, complex]) -> Candidate:
        basis, orders, numbers = self.basis, [*weights], np.array([*weights.values()])

        def series(points: Array) -> Array:
            return np.asarray(constant + basis.table(points, orders) @ numbers)

        return self._candidate(goal, series, max(map(abs, orders), default=0), constant, weights)


class Walk(Bounded):
    name = "walk"
    degrees = (1, 2, 3, 4, 6, 8, 11, 15, 20, 28, 38, 52, 72, 100, 140, 200, 280, 400)

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._gates = cache(lambda order: self.program(order, 1, 0).manifest.two_qubit_gates)

    def lacks(self) -> str:
        return (
            ""
            if self.setting.interval and self.setting.real
            else "a Hermitian matrix and a real function"
        )

    @cached_property
    def basis(self) -> Basis:
        centred = self.setting.centred
        found = self._basis(to_scale(centred.block_encoding.alpha, centred.name))
        assert found is not None
        return found

    def fit(self, goal: Goal, degree: int) -> Candidate | None:
        alpha, curve = self.basis.radius, goal.curve
        if curve is None:
            constant, *rest = (
                self._given(goal, alpha).convert((-alpha, alpha), Chebyshev).coef.tolist()
            )
            return self._from_chebyshev(goal, constant, {k: c for k, c in enumerate(rest, 1) if c})
        # No polynomial beats the interpolant by more than its Lebesgue constant and 1.
        near = self.setting.size * curve.distance(curve.interpolant(degree), degree)
        if near / (2 + math.log(degree + 1)) > (goal.allowed or math.inf):
            return None
        found = self._least_weight(goal, degree, replace(self.basis, route=Walk.name))
        return found and self._from_chebyshev(goal, *found)

    def _from_chebyshev(
        self, goal: Goal, constant: float, weights: dict[Any, complex]
    ) -> Candidate:
        return self.weighted(goal, constant, weights)

    def gates(self, key: Any, tolerance: float) -> float:
        """Two more steps add the same gates at any depth."""
        first = 2 - key % 2
        return float(
            self._gates(first) + (key - first) // 2 * (self._gates(first + 2) - self._gates(first))
        )

    def program(self, key: Any, weight: complex, tolerance: float) -> Compiled:
        return self._steered(Product(weight, (chebyshev(self.setting.centred, key),)))


class Mirror(Walk):
    """After k steps on a random state, the flags read 0 with the odds Tr Tₖ²/n."""

    name = "mirror"

    def lacks(self) -> str:
        plain = self.setting.budget.method == "sample" and not self.setting.options.reuse_qubits
        return super().lacks() or ("" if plain else "--method sample, and no --reuse-qubits")

    def _from_chebyshev(
        self, goal: Goal, constant: float, weights: dict[Any, complex]
    ) -> Candidate:
        return self.weighted(
            goal, constant - sum(c.real for k, c in weights.items() if k % 2 == 0), weights
        )

    def noise(self, key: Any) -> float:
        return super().noise(key) if key % 2 else float(self.setting.size)

    def program(self, key: Any, weight: complex, tolerance: float) -> Compiled:
        if key % 2:
            return super().program(key, weight, tolerance)
        half, options = chebyshev(self.setting.centred, key // 2), self.setting.options
        return compile_trace([Product(2 * weight, (half, half.H))], replace(options, test="direct"))


class Fourier(Bounded):
    """The waves' period is twice the interval, which leaves room to join f's ends smoothly."""

    name, degrees, spread = "fourier", (1, 2, 3, 4, 6, 8, 11, 15, 20, 28, 38, 52, 72, 100), 1.0
    is_exact = False

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._piece = cache(lambda time, steps: self._leaf(time).with_steps(steps))
        self._counted: dict[int, float] = {}
        self._around = 2 * qubits_for(setting.size)  # the gates that make the identity, twice

    @cached_property
    def _hamiltonian(self) -> tuple[int, tuple[Term, ...]]:
        return hermitian_terms(self.setting.centred)

    def lacks(self) -> str:
        s = self.setting
        pauli = s.interval and s.real and isinstance(s.centred.source, PauliSum)
        return "" if pauli else "a Hermitian Pauli sum and a real function"

    @cached_property
    def basis(self) -> Basis:
        low, high = self.setting.interval or (0, 1)
        found = self._basis((high - low) / math.pi, self.setting.peak)
        assert found is not None
        return found

    def orders(self, degree: int) -> list[int]:
        return [sign * order for order in range(1, degree + 1) for sign in (1, -1)]

    def fit(self, goal: Goal, degree: int) -> Candidate | None:
        found = self._least_weight(goal, degree, self.basis)
        return found and self.weighted(goal, *found)

    def time(self, key: Any) -> float:
        return self.order(key) / self.basis.radius

    def gates(self, key: Any, tolerance: float) -> float:
        time, steps, repeats, _ = self._formula(key, tolerance)
        return self._around + repeats * self._piece_gates(time, steps)

    def program(self, key: Any, weight: complex, tolerance: float) -> Compiled:
        """cos t(B − origin) is the real part of e^(i·t·origin)·e^(−iBt), and sin is i times it."""
        time, steps, repeats, error = self._formula(key, tolerance)
        name = f"evolve({self.setting.centred.name}, {self.time(key):.6g}, {steps * repeats})"
        size = repeats * len(self._piece(time, steps).gates)
        check_limit("gates", size, f"{name} has {{}} gates", "Allow a larger --error")
        unitary = _Repeated((self._piece(time, steps),), repeats, name=name)
        turn = np.exp(1j * self.time(key) * self.basis.origin) * (1j if key < 0 else 1)
        options = replace(self.setting.options, part="real", simplify=False)
        made = compile_trace([Product(complex(weight * turn), (unitary,))], options)
        return made.described(replace(made.manifest, encoding_error=error * made.manifest.scale))

    def _formula(self, key: Any, tolerance: float) -> tuple[float, int, int, float]:
        """Return a piece's time and steps, its repeats, and a bound on ‖U − V‖_F/√n for them all.

        All terms repeat the same piece, so that only it is ever steered.
        """
        leaf = self._leaf(self.time(key))
        if (whole := leaf.fewest_steps(tolerance, 1.0))[0] == 1:  # as where the terms commute
            return leaf.time, 1, 1, whole[1]
        order = self.order(key)
        needed = self._leaf(self.time(1)).fewest_steps(tolerance / order, 1.0)[0]
        pieces = math.ceil(needed / _PIECE_STEPS)
        time, repeats = self.time(1) / pieces, order * pieces
        steps, error = self._leaf(time).fewest_steps(tolerance / repeats, 1.0)
        return time, steps, repeats, repeats * error

    def _leaf(self, time: float) -> Evolution:
        return Evolution(*self._hamiltonian, time, 2, 0.0)

    def _piece_gates(self, time: float, steps: int) -> int:
        """Pieces of as many steps have about as many gates, so one of them is counted."""
        piece = self._piece(self._counted.setdefault(steps, time), steps)
        return sum(
            p.block.encoded(True, Encoding()).circuit.two_qubit_gates
            for p in piece.block_encoding.blocks
        )


@dataclass(frozen=True, eq=False, repr=False)
class _Repeated(Expression):
    """A power of a unitary, which places the same blocks again and again."""

    operands: tuple[Expression] = field()
    repeats: int

    @cached_property
    def operator(self) -> Operator:
        once = self.operands[0].block_encoding
        return once._replace(blocks=once.blocks * self.repeats, controlled=None)


ROUTES = {route.name: route for route in (Powers, Roots, Walk, Mirror, Fourier)}
