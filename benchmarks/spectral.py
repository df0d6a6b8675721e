"""Each route's cost for a partition function, and what sharing moments saves.

Run `python benchmarks/spectral.py`. It exits with 1 if a target is missed.
"""

import sys
import time

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import linprog

import qmsla_qir as qmsla
from qmsla_qir.estimate.spectral.fitting import least_weight
from qmsla_qir.estimate.spectral.routes import ROUTES

COUPLINGS = ("XX", 1), ("YY", 1), ("ZZ", 0.5)
CHAIN = SparsePauliOp.from_sparse_list(
    [(p, [i, i + 1], c) for i in range(5) for p, c in COUPLINGS], 6
)


def routes(beta):
    """Print each route's cost, and return whether auto takes the least."""
    totals = {}
    for route in (*ROUTES, "auto"):
        bundle = qmsla.spectral_plan(CHAIN, "exp", beta=beta, relative_error=0.01, route=route)
        gates = [program.two_qubit_gates for program in bundle.programs]
        totals[route] = sum(g * n for g, n in zip(gates, bundle.shots, strict=True))
        qubits = max(program.num_qubits for program in bundle.programs)
        cells = (
            beta,
            route,
            qubits,
            f"{max(gates):,}",
            f"{sum(bundle.shots):.2g}",
            f"{totals[route]:.2g}",
        )
        print("|", " | ".join(map(str, cells)), "|")
    return totals["auto"] == min(totals.values())


def sharing(betas):
    five, coldest = (
        sum(qmsla.spectral_plan(CHAIN, "exp", beta=beta, relative_error=0.01).shots)
        for beta in (betas, betas[-1])
    )
    print(f"beta = {betas}: {five / coldest:.2f} times the shots of the coldest (at most 1.5)")
    return five < 1.5 * coldest


def solver(degree=280):
    """Time the linear program of a deep walk beside SciPy's HiGHS."""
    x = 0.2 + 0.199 * np.cos(np.linspace(0, np.pi, 4 * degree))
    table, values = np.polynomial.chebyshev.chebvander(x, degree)[:, 1:], np.log(x)
    ones, start = np.ones((len(x), 1)), time.process_time()
    least_weight(table, values, np.ones(degree), allowed=None, noise=0.01)
    ours, fit = time.process_time() - start, np.hstack([table, -table, ones, -ones])
    rows = np.block([[fit, -ones], [-fit, -ones]])
    linprog(np.r_[[0.01] * 2 * degree, 0, 0, 1], rows, np.r_[values, -values])
    ratio = (time.process_time() - start - ours) / ours
    print(f"a fit of degree {degree}: {ratio:.0f} times faster than linprog (at least 5)")
    return ratio >= 5


if __name__ == "__main__":
    print("| beta | route | qubits | deepest circuit | shots | gates × shots |")
    met = [routes(beta) for beta in (0.1, 0.5, 2.0)]
    met += [sharing([0.1, 0.2, 0.3, 0.4, 0.5]), sharing([0.2, 0.4, 0.6, 0.8, 1.0]), solver()]
    sys.exit(not all(met))
