"""Spectral sums, as users call them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from qmsla_qir.algebra.state import as_expression
from qmsla_qir.api.program import Bundle
from qmsla_qir.api.running import execute_plan
from qmsla_qir.arguments import checked
from qmsla_qir.estimate.plan import Budget
from qmsla_qir.estimate.results import Answer
from qmsla_qir.estimate.spectral.functions import function_of
from qmsla_qir.estimate.spectral.plan import Fit, plan_spectral
from qmsla_qir.program.options import Options
from qmsla_qir.simulate.workers import using


@checked
def spectral_plan(
    matrix: Any,
    function: str | Callable[[Any], Any] | Sequence[complex],
    *,
    beta: float | None = None,
    p: float | None = None,
    degree: int | None = None,
    route: str = "auto",
    interval: tuple[float, float] | None = None,
    shots: int | None = None,
    error: float | None = None,
    confidence: float = 0.95,
    method: str = "sample",
    calibrate: bool = False,
    encoder: str = "auto",
    reuse_qubits: bool = False,
) -> Bundle:
    """Return the programs and shots for the spectral sum Tr f(A), to save, run or submit.

    Args:
        matrix: A Hermitian matrix state, array, Pauli sum or circuit. A polynomial takes any
            square matrix, and a Schatten norm any matrix.
        function: "logdet", "inverse", "exp", "entropy" (−Tr A log A), "schatten", a real
            callable, or a polynomial's coefficients from the constant up.
        beta: With "exp", gives the partition function Tr exp(−beta·A).
        p: With "schatten", which norm.
        degree: Of the polynomial that stands in for f. By default the cheapest for the budget.
        route: "moments", "product", "walk", or "auto" for the cheapest.
        interval: Where the eigenvalues lie. By default it is found from the matrix.
        shots: As for `run`, like `error`, `confidence`, `method` and `calibrate`.
        encoder: As for `trace`, like `reuse_qubits`.
    """
    budget = Budget(
        shots=shots, error=error, confidence=confidence, method=method, calibrate=calibrate
    )
    options, fit = Options(encoder=encoder, reuse_qubits=reuse_qubits), Fit(degree, route, interval)
    chosen = function_of(function, beta, p)
    return Bundle(plan_spectral(as_expression(matrix), chosen, budget, options, fit).batch)


@checked
def spectral_sum(
    matrix: Any,
    function: str | Callable[[Any], Any] | Sequence[complex],
    *,
    backend: str | None = None,
    noise: Any = None,
    seed: int | None = None,
    executor: Any = None,
    **options: Any,
) -> Answer:
    """Estimate Tr f(A): `spectral_plan` with these options, and then `run`.

    `stderr` is the sampling error and `polynomial_error` what the degree leaves out, as far as
    a fine grid shows it. `error` and the interval cover both.
    """
    batch = spectral_plan(matrix, function, **options)._batch
    with using(executor):
        return execute_plan(batch, options.get("error"), backend, noise, seed)
