"""Where a matrix's eigenvalues lie: Gershgorin's discs, tightened by a few Lanczos steps."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from qmsla_qir.algebra.expression import Expression
from qmsla_qir.encode.classical import as_sparse
from qmsla_qir.encode.matrices import Matrix, PauliSum, ScaledIdentity
from qmsla_qir.errors import QmslaError
from qmsla_qir.estimate.exact import exact_matrix
from qmsla_qir.estimate.spectral.functions import Function
from qmsla_qir.program.readout import Options, compile_state

Interval = tuple[float, float]

_SYMMETRY = 1e-6  # of the norm; files often hold a symmetric matrix to six digits only
_LANCZOS_STEPS = 80
_SIMULATED_QUBITS = 18  # a circuit up to this wide is simulated to find its interval
_PAULI_ENTRIES = 2**20


class Spectrum(NamedTuple):
    """What is known without diagonalising. `hermitian` is None if it could not be checked."""

    hermitian: bool | None
    bounds: Interval  # sure to hold every eigenvalue
    estimate: Interval  # holds them all unless Lanczos missed one
    reached: Interval | None  # eigenvalues lie at least this far out
    mean: float = 0.0


def spectrum_of(state: Expression) -> Spectrum:
    matrix: Matrix | None = state.source
    if matrix is None and state.state.width <= _SIMULATED_QUBITS:
        program = compile_state(state, Options())
        program.check_bound()
        matrix = exact_matrix(program)
    if matrix is None:
        norm = float(state.operator.alpha) if state.operator else state.scale
        return Spectrum(None, (-norm, norm), (-norm, norm), None)
    if isinstance(matrix, ScaledIdentity):
        point = (matrix.value.real,) * 2
        return Spectrum(not matrix.value.imag, point, point, point, point[0])
    if isinstance(matrix, PauliSum) and matrix.shape[0] * len(matrix.terms) > _PAULI_ENTRIES:
        mean, values = matrix.terms.get((0, 0), 0).real, np.array([*matrix.terms.values()])
        radius = float(np.abs(values).sum()) - abs(mean)
        hermitian = bool(np.linalg.norm(values.imag) <= _SYMMETRY * np.linalg.norm(values))
        bounds = mean - radius, mean + radius
        return Spectrum(hermitian, bounds, bounds, (mean, mean), mean)
    return _from_entries(matrix, state.scale or 1.0)


def _from_entries(matrix: Matrix, norm: float) -> Spectrum:
    from scipy.sparse import csr_array

    entries, size = as_sparse(matrix), matrix.shape[0]
    used, index = np.unique(np.r_[entries.rows, entries.cols], return_inverse=True)
    kept = min(len(used) + 1, size)  # one empty row stands for all of them
    table = csr_array((entries.values / norm, tuple(index.reshape(2, -1))), (kept, kept))
    skew = np.linalg.norm((table - table.conj().T).data)
    if skew > _SYMMETRY * np.linalg.norm(table.data):
        return Spectrum(False, (-norm, norm), (-norm, norm), None)
    diagonal = table.diagonal().real
    radii = abs(table).sum(axis=1) - np.abs(diagonal)
    bounds = float((diagonal - radii).min()), float((diagonal + radii).max())
    reached, margin = _lanczos(table)
    estimate = max(bounds[0], reached[0] - margin[0]), min(bounds[1], reached[1] + margin[1])
    bounds, estimate, reached = ((a * norm, b * norm) for a, b in (bounds, estimate, reached))
    return Spectrum(True, bounds, estimate, reached, float(diagonal.sum()) * norm / size)


def _lanczos(table: Any) -> tuple[Interval, Interval]:
    """Return the outermost Ritz values, and how far an eigenvalue may lie from each."""
    size = table.shape[0]
    steps = min(size, _LANCZOS_STEPS, max(10, 2**25 // size))
    basis = np.zeros((steps, size), table.dtype)
    vector, small = np.random.default_rng(0).normal(size=size), np.zeros((steps + 1, steps + 1))
    for step in range(steps):
        basis[step] = vector / np.linalg.norm(vector)
        vector = table @ basis[step]
        small[step, step] = np.vdot(basis[step], vector).real
        for _ in range(2):
            vector = vector - basis.T @ (basis.conj() @ vector)
        small[step + 1, step] = residual = np.linalg.norm(vector)
        if residual < 1e-14:
            break
    values, vectors = np.linalg.eigh(small[: step + 1, : step + 1])
    low, high = residual * np.abs(vectors[-1, [0, -1]]) + 1e-14
    return (float(values[0]), float(values[-1])), (float(low), float(high))


def interval_for(
    spectrum: Spectrum, function: Function, given: Interval | None, name: str
) -> Interval:
    """Return the interval to approximate on, or refuse a matrix that the function cannot take."""
    if spectrum.hermitian is False:
        raise QmslaError(
            f"{name} is not Hermitian, which {function.name} needs. Use its Hermitian part, "
            "-e '(A + A.H)/2', or the product -e 'A.H*A'."
        )
    low, high = spectrum.reached or (math.inf, -math.inf)
    slack = _SYMMETRY * max(map(abs, spectrum.estimate))
    if not _fits(function, low, high, slack if function.needs == "non-negative" else -slack * 1e-8):
        cure = 1.1 * abs(low) + abs(high) / 100 or 1
        raise QmslaError(
            f"{function.name} needs a {function.needs} matrix, but {name} has eigenvalues from "
            f"about {low:.3g} to {high:.3g}. Shift it, as in -e 'A + {cure:.2g}*I'."
        )
    if given is not None:
        if not -math.inf < given[0] < given[1] < math.inf:
            raise QmslaError(f"The interval cannot be {given}. Give its low end, then its high.")
        if low < given[0] - slack or high > given[1] + slack:
            raise QmslaError(
                f"{name} has eigenvalues from about {low:.6g} to {high:.6g}, outside the interval "
                f"[{given[0]:g}, {given[1]:g}]. Widen it, or leave it out."
            )
    (a, b), (c, d) = spectrum.bounds, spectrum.estimate
    tight = b - a <= 1.1 * (d - c) and (not function.needs or min(a / (c or 1), b / (d or 1)) > 0.9)
    low, high = given or (spectrum.bounds if tight else spectrum.estimate)
    low = max(low, 0) if function.needs == "non-negative" else low
    if not _fits(function, low, high, 0):
        raise QmslaError(
            f"{function.name} needs a {function.needs} matrix, and the eigenvalues of {name} are "
            f"known only to lie in [{low:.3g}, {high:.3g}]. Give a narrower --interval LOW HIGH."
        )
    return low, high


def _fits(function: Function, low: float, high: float, slack: float) -> bool:
    return {
        "positive": low > -slack,
        "non-negative": low >= -slack,
        "definite": low > -slack or high < slack,
    }.get(function.needs, True)
