"""Whether error bars are honest, and what they cost. Every run is seeded and simulated.

Run `python benchmarks/accuracy.py` after `pip install ".[peers]"`. It exits with 1 on a miss.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import qmsla_qir as qmsla

RUNS = 500
HARMAN = Path(__file__).resolve().parents[2] / "shared" / "data" / "tables" / "Harman.8.csv"
Row = tuple[str, float, float, float]  # a name, its figure, and the least and most allowed


def factors(t: float) -> list[np.ndarray]:
    """Return two 2×2 matrices of norm 1 whose product has the trace t."""
    a, other = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 2)))[0].T
    return [a.reshape(2, 2), (t * a + np.sqrt(1 - t * t) * other).reshape(2, 2).T]


def runs(t: float, count: int, **options: object) -> list[qmsla.Result]:
    program = qmsla.trace(factors(t))
    return [qmsla.run(program, seed=seed, **options) for seed in range(count)]


def spread(values: list[complex], t: float) -> float:
    return float(np.sqrt(np.mean(np.abs(np.array(values) - t) ** 2)))


def coverage() -> Iterator[Row]:
    for method in ("sample", "mlae", "qpe"):
        for t in (0.002, 0.3, 0.99):
            results = runs(t, RUNS, method=method, error=0.01)
            covered = np.mean([r.interval[0] <= t <= r.interval[1] for r in results])
            yield f"{method}, t = {t}: share of 95% intervals that cover", float(covered), 0.93, 1
            if method == "sample":
                claimed = spread([r.stderr for r in results], 0)
                ratio = claimed / spread([r.value for r in results], t)
                yield f"{method}, t = {t}: stderr over the observed spread", ratio, 0.85, 1.15


def against_the_textbook() -> Iterator[Row]:
    t, shots = 0.002, 100_000
    variance = shots * spread([r.value for r in runs(t, 4 * RUNS, shots=shots)], t) ** 2
    yield "sample: shots over the textbook test's, for one error", variance / (1 - t * t), 0, 1 / 3


def slope(points: list[tuple[float, float]]) -> float:
    return float(np.polyfit(*np.log(points).T, 1)[0])


def heisenberg() -> Iterator[Row]:
    """Fit the error against the uses of the Hadamard test, over 40 traces for each accuracy."""
    traces = np.random.default_rng(1).uniform(0.1, 0.5, 40)
    programs = [qmsla.trace(factors(t)) for t in traces]
    for method in ("mlae", "qpe"):
        points = []
        for error in (3e-2, 1e-2, 3e-3, 1e-3, 1e-4):
            plan = qmsla.plan(programs[0], method=method, error=error)
            powers = [program.manifest["power"] for program in plan.programs]
            found = [
                qmsla.run(p, method=method, error=error, seed=n).value
                for n, p in enumerate(programs)
            ]
            points.append((np.dot(plan.shots, 2 * np.array(powers) + 1), spread(found - traces, 0)))
        yield f"{method}: slope of error against circuit uses", slope(points), -np.inf, -0.9
        yield (
            f"{method}: error × circuit uses",
            float(np.exp(np.log(points).sum(1).mean())),
            0,
            np.inf,
        )
    yield from qiskit_algorithms(traces[:20])


def qiskit_algorithms(traces: np.ndarray) -> Iterator[Row]:
    """Run Qiskit's estimators on the same Hadamard tests, whose test qubit gives (1 − t)/2."""
    from qiskit import transpile
    from qiskit.primitives import StatevectorSampler
    from qiskit_algorithms import (
        AmplitudeEstimation,
        EstimationProblem,
        MaximumLikelihoodAmplitudeEstimation,
    )

    class Lowering:
        def run(self, circuits: object, **_: object) -> object:
            return transpile(circuits, basis_gates=["cx", "u"], optimization_level=0)

    circuits = [qmsla.trace(factors(t), measure=False).to_qiskit() for t in traces]
    problems = [EstimationProblem(circuit, [0]) for circuit in circuits]
    for name, shots in (("maximum likelihood", 32), ("phase estimation", 7)):
        points = []
        for size in range(2, 7):
            sampler = StatevectorSampler(default_shots=shots, seed=np.random.default_rng(size))
            if name == "phase estimation":
                estimator = AmplitudeEstimation(size, sampler=sampler, transpiler=Lowering())
                uses = 2 ** (size + 1) - 1
            else:
                estimator = MaximumLikelihoodAmplitudeEstimation(size, sampler=sampler)
                uses = 2 ** (size + 1) + size - 1
            found = [1 - 2 * estimator.estimate(problem).estimation for problem in problems]
            points.append((shots * uses, spread(found - traces, 0)))
        yield f"qiskit-algorithms {name}: slope", slope(points), -np.inf, np.inf
        product = float(np.exp(np.log(points).sum(1).mean()))
        yield f"qiskit-algorithms {name}: error × circuit uses", product, 0, np.inf


def calibration() -> Iterator[Row]:
    for seed in range(3):
        matrices = list(np.random.default_rng(seed).uniform(0, 1, (4, 4, 4)))
        program, truth = qmsla.trace(matrices), np.trace(np.linalg.multi_dot(matrices))
        for flag, most in ((False, np.inf), (True, 0.03)):
            value = qmsla.run(program, noise=0.003, shots=10**6, calibrate=flag, seed=1).value
            name = f"0.3% error a gate, matrices {seed}: bias {'' if flag else 'un'}calibrated"
            yield name, value.real / truth - 1, -most, most


def log_det() -> Iterator[Row]:
    if HARMAN.exists():
        result = qmsla.spectral_sum(qmsla.read(HARMAN), "logdet", error=0.1, seed=1)
        yield "log det of Harman.8.csv: its error", result.value.real + 6.940900093, -0.1, 0.1
        yield f"its shots (route {result.route}, degree {result.degree})", result.shots, 0, 1e7


if __name__ == "__main__":
    import mitigation

    missed = mitigation.main()
    for part in (coverage, against_the_textbook, calibration, log_det, heisenberg):
        for name, figure, least, most in part():
            missed |= not least <= figure <= most
            verdict = "ok" if least <= figure <= most else "MISSED"
            print(f"{name:64} {figure:10.4g}  in [{least:.3g}, {most:.3g}] {verdict}", flush=True)
    sys.exit(missed)
