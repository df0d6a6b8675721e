"""Planning, running and submitting programs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from qmsla_qir.api.program import Bundle, Program
from qmsla_qir.api.remote import run_on_target, submit_batch
from qmsla_qir.arguments import Default, checked
from qmsla_qir.errors import QmslaError, check_choice
from qmsla_qir.estimate import plan as planning
from qmsla_qir.estimate.plan import Budget
from qmsla_qir.estimate.results import Answer
from qmsla_qir.estimate.run import run_batch, run_program
from qmsla_qir.program.bundle import Batch
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.simulate.local import LOCAL, local_backend
from qmsla_qir.simulate.workers import using


@checked
def plan(
    program: Program,
    *,
    shots: int | None = None,
    error: float | None = None,
    confidence: float = Default(0.95),
    method: str = "sample",
    calibrate: bool = False,
) -> Bundle:
    """Return the programs and shots that `run` would need, to save or to run elsewhere."""
    budget = Budget(
        shots=shots, error=error, confidence=confidence, method=method, calibrate=calibrate
    )
    return Bundle(as_batch(unwrapped(program), budget))


@checked
def run(
    program: Program | Bundle,
    *,
    shots: int | None = None,
    error: float | None = None,
    confidence: float = Default(0.95),
    method: str = "sample",
    calibrate: bool = False,
    backend: str | None = None,
    noise: Any = None,
    seed: int | None = None,
    executor: Any = None,
) -> Answer:
    """Run a program, and return its value with an error bar.

    Args:
        program: A program, or a bundle, which brings its own shots and method.
        shots: A budget. The default is 10,000.
        error: Instead of `shots`, how far the interval may reach from the value.
        confidence: The probability that the interval holds the true value.
        method: "sample", or amplitude estimation by "mlae" or "qpe", whose cost grows as 1/error
            and not as 1/error², in far deeper circuits.
        calibrate: Also run the calibration circuit, and divide the device's noise out.
        backend: "ring", "tensor", "aer", "qir" or a target. The default is the local simulator
            whose forecast is least.
        noise: For Aer: a depolarising error for each two-qubit gate, or a `NoiseModel`.
        seed: Makes a simulation repeatable within one release.
        executor: A `concurrent.futures.Executor` or a Dask `Client`, to share a simulation among.
    """
    budget = Budget(
        shots=shots, error=error, confidence=confidence, method=method, calibrate=calibrate
    )
    fixed = isinstance(program, Program) and program._keeps_tilt
    with using(executor):
        return execute(unwrapped(program), budget, backend, noise, seed, keep_tilt=fixed)


@checked
def submit(
    program: Program | Bundle,
    target: str,
    *,
    shots: int | None = None,
    error: float | None = None,
    confidence: float = Default(0.95),
    method: str = "sample",
    calibrate: bool = False,
) -> str:
    """Send a program to an Azure Quantum or IBM target, and return the id that `result` takes.

    The budget is as for `run`. The job is on record, in your data folder, before anything is sent.
    """
    budget = Budget(
        shots=shots, error=error, confidence=confidence, method=method, calibrate=calibrate
    )
    return submit_batch(as_batch(unwrapped(program), budget), target)


def unwrapped(program: Program | Bundle) -> Compiled | Batch:
    if isinstance(program, Program):
        return program._compiled
    if isinstance(program, Bundle):
        return program._batch
    raise QmslaError(
        f"Found {type(program).__name__} where a program is needed. See qmsla.trace()."
    )


def as_batch(work: Compiled | Batch, budget: Budget) -> Batch:
    """Return the plan for a program, or a bundle as it was planned."""
    if isinstance(work, Compiled):
        return planning.plan(work, budget)
    if work.is_open:
        return planning.plan_sum(work, budget)
    if replace(budget, confidence=0.95) != Budget():
        raise QmslaError(
            "A bundle brings its own shots and method. Leave those options out, or plan it again."
        )
    chosen = work.plan.confidence if isinstance(budget.confidence, Default) else budget.confidence
    return Batch(replace(work.plan, confidence=chosen), work.programs)


def execute(
    work: Compiled | Batch,
    budget: Budget,
    backend: str | None,
    noise: Any,
    seed: int | None,
    announce: Callable[[str], None] | None = None,
    *,
    keep_tilt: bool = False,
) -> Answer:
    """Run a program or a bundle wherever `backend` says."""
    if isinstance(work, Batch) or backend not in (None, *LOCAL):
        return execute_plan(as_batch(work, budget), None, backend, noise, seed, announce)
    work.check_bound()
    manifest, simulator = work.manifest, local_backend(backend, noise)
    free = manifest.tilt == 0.5 and bool(manifest.factors) and not keep_tilt and noise is None
    result = run_program(work, budget, simulator, _random(seed), pilot=free)
    return replace(result, backend=simulator.name, simulated=True)


def execute_plan(
    batch: Batch,
    error: float | None,
    backend: str | None,
    noise: Any,
    seed: int | None,
    announce: Callable[[str], None] | None = None,
) -> Answer:
    """Run a plan. A simulator adds shots until `error` is reached; a paid target never does."""
    random = _random(seed)
    if backend is not None and backend not in LOCAL:
        if get_close_matches(backend, LOCAL):
            check_choice("local backend", backend, LOCAL)
        if noise is not None:
            raise QmslaError(f"{backend} brings its own noise. Use --backend aer with --noise.")
        return run_on_target(batch, backend, seed, announce)
    simulator = local_backend(backend, noise)
    result = run_batch(batch, simulator, random, error)
    return replace(result, backend=simulator.name, simulated=True)


def _random(seed: int | None) -> np.random.Generator:
    if seed is not None and seed < 0:
        raise QmslaError(f"The seed cannot be {seed}. Give a whole number from 0.")
    return np.random.default_rng(seed)
