"""Classical references to show beside an estimate. No circuit or estimate depends on them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qmsla_qir.encode.matrices import Array
from qmsla_qir.estimate.results import Density, Results
from qmsla_qir.estimate.spectral.functions import Function, gaussian

_PROBES = 10


class Reference(NamedTuple):
    name: str
    value: complex
    cost: str


def hutch_plus_plus(matrix: Array, random: np.random.Generator) -> tuple[complex, int]:
    """Return the Hutch++ estimate (Meyer, Musco, Musco, Woodruff 2021), and its products."""
    probes = min(_PROBES, max(1, len(matrix) // 3))
    sketch, noise = random.choice([-1.0, 1.0], (2, len(matrix), probes))
    basis = np.linalg.qr(matrix @ sketch)[0]
    rest = noise - basis @ (basis.conj().T @ noise)
    value = np.vdot(basis, matrix @ basis) + np.vdot(rest, matrix @ rest) / probes
    return complex(value), 3 * probes


def trace_references(
    evaluate: Callable[[Callable[[Array], complex]], Any], factors: int, random: np.random.Generator
) -> list[Reference]:
    """Return references for an expression, which `evaluate` computes with any trace function."""
    sizes, counts = [0], [0]

    def estimate(matrix: Array) -> complex:
        value, count = hutch_plus_plus(matrix, random)
        sizes.append(len(matrix))
        counts.append(count)
        return value

    exact, rough = evaluate(np.trace), evaluate(estimate)
    if np.ndim(exact):
        return []
    return [
        Reference("exact", exact, f"about {2 * factors * max(sizes) ** 3:.0e} operations"),
        Reference("Hutch++", rough, f"{max(counts) * factors} matrix-vector products"),
    ]


def spectral_references(matrix: Any, function: Function, seed: int | None) -> list[Reference]:
    if function.coefficients is not None:
        applied = np.zeros(matrix.shape)
        for coefficient in function.coefficients[::-1]:
            applied = applied @ matrix + coefficient * np.eye(len(matrix))
    else:
        norm = function.norm
        vectors, values = np.linalg.svd(matrix, False)[:2] if norm else np.linalg.eigh(matrix)[::-1]
        applied = vectors * function(values) @ vectors.conj().T
    estimate, products = hutch_plus_plus(applied, np.random.default_rng(seed))
    exact, rough = (
        max(x.real, 0) ** (1 / function.norm) if function.norm else complex(x)
        for x in (np.trace(applied), estimate)
    )
    return [
        Reference("exact", exact, f"about {10 * len(matrix) ** 3:.0e} operations"),
        Reference("Hutch++", rough, f"{products} products of f(A) with a vector"),
    ]


def exact_references(
    matrix: Any, functions: Sequence[Function] | None, results: Results
) -> list[Reference]:
    """Return the exact value of each function's sum, or else of the smoothed density."""
    eigenvalues, cost = np.linalg.eigvalsh(matrix), f"about {10 * len(matrix) ** 3:.0e} operations"
    values = [float(function(eigenvalues).sum()) for function in functions or ()]
    if isinstance(results, Density):
        apart = (results.energies[:, None] - eigenvalues) / results.resolution
        values = (gaussian(apart).mean(axis=1) / results.resolution).tolist()
    return [Reference("exact", value, cost) for value in values]
