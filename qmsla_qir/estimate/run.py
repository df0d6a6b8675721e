"""Running on a local simulator, where each step can depend on the counts so far."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qmsla_qir.estimate.decode import decode
from qmsla_qir.estimate.plan import Budget, plan
from qmsla_qir.estimate.results import Answer, Results
from qmsla_qir.program.bundle import Batch, Member
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.tally import Tally
from qmsla_qir.readouts.compile import TESTS
from qmsla_qir.readouts.estimates import z_score
from qmsla_qir.simulate.local import Local

_LEAST_FOR_PILOT = 1000


def run_batch(
    batch: Batch, backend: Local, random: np.random.Generator, error: float | None = None
) -> Answer:
    """Run a plan. Given an `error`, run it again until the interval is that narrow."""
    shots, tallies = [m.shots for m in batch.plan.members], [Tally() for _ in batch.programs]
    while True:
        new = backend.sample(batch.programs, shots, random)
        tallies = [old + more for old, more in zip(tallies, new, strict=True)]
        result = decode(batch.plan, tallies)
        if not (more := _shortfall(result, error)):
            return result
        shots = [math.ceil(more * tally.shots) for tally in tallies]


def _shortfall(result: Answer, error: float | None) -> float:
    """Return how many more shots the interval needs to be this narrow, as a share of those run."""
    if isinstance(result, Results):
        return max(_shortfall(each, error) for each in result)
    parts = (result.value.real, result.interval), (result.value.imag, result.imag_interval)
    reach = math.hypot(*(max(value - low, high - value) for value, (low, high) in parts))
    bias = (result.encoding_error + (result.polynomial_error or 0)) * (
        2**0.5 if result.part == "both" else 1
    )
    if error is None or result.method == "qpe" or reach <= error or bias >= error:
        return 0
    return min(1.02 * ((reach - bias) / (error - bias)) ** 2 - 1, 9)


def run_program(
    program: Compiled, budget: Budget, backend: Local, random: np.random.Generator, *, pilot: bool
) -> Answer:
    """Run one program. With `pilot`, a short first run chooses the tilt and the shots."""
    batch, manifest = plan(program, budget), program.manifest
    most = batch.plan.shots
    if budget.method != "sample" or budget.calibrate or most < _LEAST_FOR_PILOT:
        return run_batch(batch, backend, random, budget.error)
    first = min(max(most // 20, 150), 10_000)
    tilts = "tilt" in TESTS[manifest.test].takes
    if not tilts and budget.error is not None:  # the worst case may be far too dear
        backend.choose([program], [math.ceil((manifest.scale / budget.error) ** 2)])
        return run_batch(Batch.of(program, first, budget.confidence), backend, random, budget.error)
    if not (tilts and pilot):
        return run_batch(batch, backend, random, budget.error)
    backend.choose([program], [most])
    return _with_pilot(batch, first, budget, backend, random)


def _with_pilot(
    batch: Batch, first: int, budget: Budget, backend: Local, random: np.random.Generator
) -> Answer:
    """Let a short run tune the program. Its shots count too."""
    program, manifest = batch.programs[0], batch.programs[0].manifest
    [trial] = backend.sample([program], [first], random)
    tilted, variance = TESTS[manifest.test].tuned(program, trial)
    shots = batch.plan.shots - first
    if budget.error is not None:
        ratio = (
            z_score(budget.confidence) * manifest.scale / (budget.error - manifest.encoding_error)
        )
        shots = max(math.ceil(variance * ratio**2) - first // 2, first)
    main = Tally()
    while True:
        main += backend.sample([tilted], [shots], random)[0]
        members = Member(manifest, first), Member(tilted.manifest, main.shots)
        result = decode(replace(batch.plan, members=members), [trial, main])
        if not (more := _shortfall(result, budget.error)):
            return result
        shots = math.ceil(more * result.shots)
