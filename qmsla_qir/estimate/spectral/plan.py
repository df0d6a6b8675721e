"""The programs and shots for a spectral sum."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qmsla_qir.algebra.expression import Expression, check_square
from qmsla_qir.algebra.leaves import Numbers
from qmsla_qir.algebra.products import product_of
from qmsla_qir.encode.classical import as_sparse
from qmsla_qir.encode.matrices import Sparse
from qmsla_qir.errors import QmslaError, check_choice
from qmsla_qir.estimate.plan import DEFAULT_SHOTS, Budget, plan
from qmsla_qir.estimate.spectral.functions import Function, function_of
from qmsla_qir.estimate.spectral.routes import ROUTES, Candidate, Routes
from qmsla_qir.estimate.spectral.spectrum import Interval, interval_for, spectrum_of
from qmsla_qir.limits import check_limit
from qmsla_qir.program.bundle import Batch, summed
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.options import Options
from qmsla_qir.progress import tracked
from qmsla_qir.readouts.compile import compile_trace

_EVEN_TILT = 0.25  # at which a real trace's variance is 1/3 whatever its value
_FEWEST_SHOTS = 30


class Fit(NamedTuple):
    """What a user may fix of the polynomial. `qmsla.spectral_plan` documents each field."""

    degree: int | None
    route: str
    interval: Interval | None


class SpectralPlan(NamedTuple):
    batch: Batch
    function: Function
    polynomial: Callable[[Any], Any]
    interval: Interval | None
    degrees: Sequence[int]  # of each term


def plan_spectral(
    state: Expression, function: Function, budget: Budget, options: Options, fit: Fit
) -> SpectralPlan:
    """Return the cheapest plan for Tr f(A), or for a norm its root."""
    degree, route, interval = fit
    check_choice("route", route, ROUTES)
    exact = function.coefficients
    if degree is not None and degree < 0:
        raise QmslaError(f"The degree cannot be {degree}. Give a whole number from 0.")
    check_limit("power", (degree or 0) if exact is None else len(exact) - 1, "The degree is {}")
    name, root = f"{function.name}({state.name})", function.norm or 1.0
    if function.norm:
        state, function, budget = _for_a_norm(state, function, budget, interval is not None)
        exact = function.coefficients
    check_square(state, function.name)
    any_matrix = exact is not None and route != "walk"
    spectrum = spectrum_of(state, strict=any_matrix)
    needed = spectrum.hermitian or not any_matrix
    interval = interval_for(spectrum, function, interval, state.name) if needed else None
    routes = Routes(state, function, interval, spectrum)
    best = routes.cheapest(route, degree, budget)
    if (budget.error or math.inf) < 8 * math.ulp(abs(best.offset)):
        raise QmslaError(
            f"The sum is about {abs(best.offset):.3g}, of which a float cannot hold the digits "
            f"down to {budget.error:.3g}. Allow a larger --error."
        )
    real = (interval is not None or state.is_real) and (exact is None or np.isrealobj(exact))
    batch = summed(
        _batches(best, budget, options, real),
        name,
        confidence=budget.confidence,
        offset=complex(best.offset),
        root=root,
        polynomial_error=best.error,
        route=best.route,
        degree=best.polynomial.degree(),
    )
    polynomial, centre = best.polynomial, routes.centre
    return SpectralPlan(batch, function, lambda x: polynomial(x - centre), interval, best.degrees)


def _for_a_norm(
    state: Expression, function: Function, budget: Budget, bounded: bool
) -> tuple[Expression, Function, Budget]:
    """Return a Hermitian matrix and a function whose sum is Σ σᵖ, and the budget for that sum."""
    p, size = function.norm or 1.0, min(state.shape)
    if state.scale and abs(max(p, 2) * math.log10(state.scale)) > 250:
        raise QmslaError(
            f"{state.name} has the scale {state.scale:.3g}, whose power {max(p, 2):g} is outside "
            "the range of a float. Divide it by about that much, and multiply the norm afterwards."
        )
    spectrum = spectrum_of(state) if state.shape[0] == state.shape[1] else None
    if budget.error is not None:
        least = state.scale  # a lower bound on ‖A‖_F, and then on the norm
        if state.source is None and state.state.flags:
            least = float(np.abs(spectrum.ritz).max(initial=0)) if spectrum else 0.0
        least, error = least * size ** min(0, 1 / p - 0.5), min(budget.error, state.scale or 1)
        budget = replace(budget, error=max(least, error) ** p - max(least - error, 0) ** p)
    even = p % 2 == 0 and p <= 1000
    if spectrum and (spectrum.hermitian or (bounded and spectrum.hermitian is None)):
        return state, function_of([0] * int(p) + [1]) if even else function, budget
    if even:
        return product_of([state.H, state]), function_of([0] * int(p / 2) + [1]), budget
    if not isinstance(state.source, np.ndarray | Sparse):
        return (
            product_of([state.H, state]),
            Function("a norm", lambda x: x ** (p / 2), "non-negative"),
            budget,
        )
    # [[0, A], [A†, 0]] has the eigenvalues ±σ.
    a, (rows, cols) = as_sparse(state.source), state.shape
    places = np.r_[a.rows, a.cols + rows], np.r_[a.cols + rows, a.rows]
    both = Sparse.from_entries((rows + cols,) * 2, *places, np.r_[a.values, a.values.conj()])
    halved = Function("a norm", lambda x: np.abs(x) ** p / 2)
    return Numbers(both, name=f"dilation({state.name})"), halved, budget


def _batches(best: Candidate, budget: Budget, options: Options, real: bool) -> Sequence[Batch]:
    """Compile the terms. Shots in proportion to their scales give the least total variance."""
    if options.tolerance:
        raise QmslaError("A spectral sum is approximate already. Use --error, not --tolerance.")
    options = replace(options, part="real" if real else "both", tilt=_EVEN_TILT if real else None)
    programs = [compile_trace([term], options) for term in tracked([*best.terms], "Compiling")]
    programs = [Compiled(replace(p.manifest, real=real), p.circuit) for p in programs]
    programs = [program for program in programs if program.manifest.scale]  # simplified to 0
    total = sum(program.manifest.scale for program in programs)
    shares = [program.manifest.scale / total for program in programs]
    if budget.error is not None:
        left, power, confidence = budget.error - best.error, 0.5, budget.confidence
        if budget.method == "qpe":  # its errors are bounds, which must all hold
            power, confidence = 1, 1 - (1 - confidence) / max(len(programs), 1)
        parts = [replace(budget, error=left * s**power, confidence=confidence) for s in shares]
    else:
        shots, least = budget.shots or DEFAULT_SHOTS, _FEWEST_SHOTS * len(programs)
        if (spare := shots - least) < 0:
            raise QmslaError(f"{shots} shots are too few for this sum. Give at least {least}.")
        counts = [_FEWEST_SHOTS + math.floor(spare * share) for share in shares]
        if counts:
            counts[shares.index(max(shares))] += shots - sum(counts)
        parts = [replace(budget, shots=each) for each in counts]
    return [plan(program, part) for program, part in zip(programs, parts, strict=True)]
