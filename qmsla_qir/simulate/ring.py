"""The ring simulator: the exact odds of every outcome in which the bonds read 0.

Each factor's gates run on their own qubits, once for each value of the qubit that steers them,
and the results are multiplied around the ring. So the cost follows the largest factor, and not
the width of the program.
"""

from __future__ import annotations

from collections.abc import Sequence
from weakref import WeakKeyDictionary

from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.tally import Outcome
from qmsla_qir.progress import tracked
from qmsla_qir.readouts.swap import bell_measurement
from qmsla_qir.simulate.branches import Branches, NotARingError, Setting, ends
from qmsla_qir.simulate.factors.bell import Paulis
from qmsla_qir.simulate.factors.job import Job, Simulated
from qmsla_qir.simulate.factors.products import (
    MULTIPLY,
    flipped,
    seconds_for_strings,
    squared_norm,
    trace,
)
from qmsla_qir.simulate.factors.store import Source, Store, ring_trace
from qmsla_qir.simulate.odds import ExactSimulator, Odds
from qmsla_qir.simulate.simulator import Forecast
from qmsla_qir.simulate.workers import results

_IDLE_GATE = 4e-6  # seconds


class RingBackend(ExactSimulator):
    name = "ring"

    def __init__(self) -> None:
        super().__init__()
        self._store = Store()
        self._layouts = WeakKeyDictionary[Compiled, _Layout]()

    def amplitude(self, program: Compiled) -> complex:
        program = program.source or program
        return Branches(program).amplitude(self._traces(program))

    def matrix(self, program: Compiled) -> tuple[Simulated, complex]:
        """Return the padded matrix that a state's gates prepare, and its global phase."""
        phase, source = ends(program, [])[0], self._store.source(program, 0, 1)
        return source.matrix(), phase * source.phase

    def _forecast(self, programs: Sequence[Compiled], patience: float) -> Forecast:
        rings = self._rings(programs)
        parts, done = [], set[Job]()
        while jobs := [job for job in _jobs(rings) if job not in done]:
            for job in jobs:
                parts.append(job.forecast(patience))
                patience -= job.spent
            done.update(jobs)
        walks = {source.walk for ring in rings for source in ring}
        seconds = sum(walk.polynomials.seconds() for walk in walks if walk and walk.is_known)
        seconds += _IDLE_GATE * sum(len(block) for job in done for block in {*job.blocks})
        return Forecast.of_all([*parts, Forecast(seconds), *map(_product_forecast, rings)])

    def _simulate(self, programs: Sequence[Compiled]) -> list[Odds]:
        _run(self._rings(programs))
        return [self._program_odds(program) for program in tracked(programs, "Multiplying")]

    def _rings(self, programs: Sequence[Compiled]) -> list[list[Source]]:
        """Return the rings that are not idle. Long programs go first, as their walks serve all."""
        for program in sorted(programs, key=lambda program: -len(program.blocks)):
            if program not in self._layouts:
                self._layouts[program] = _Layout(program, self._store)
        return [ring for program in programs for ring in self._layouts[program].rings.values()]

    def _program_odds(self, program: Compiled) -> Odds:
        layout = self._layouts[program]
        if layout.branches is not None:
            return layout.branches.odds(self._traces(program))
        [sources] = layout.rings.values()
        psi, *phi = (source.matrix() for source in sources)
        hit = squared_norm([psi]) * squared_norm(phi)
        signal = abs(trace([flipped(psi, transpose=False, conjugate=True), *phi])) ** 2
        return {Outcome(0): (hit + signal) / 2, Outcome(1): (hit - signal) / 2}

    def _traces(self, program: Compiled) -> dict[Setting, complex]:
        self._rings([program])
        layout, traces = self._layouts[program], {}
        for setting in layout.settings:
            if (ring := layout.rings.get(setting)) is None:
                if phase := self._store.idle(program, setting):
                    traces[setting] = phase
                    continue
                ring = [self._store.source(program, number, 0) for number in setting.factors]
            _run([ring])
            traces[setting] = ring_trace(ring)
        return traces


class _Layout:
    """A program's rings. The swap test has no branches: it compares two prepared states."""

    def __init__(self, program: Compiled, store: Store) -> None:
        manifest, count = program.manifest, len(program.manifest.factors)
        self.branches = None if manifest.test == "swap" else Branches(program)
        if self.branches is None:
            wires = manifest.wires("left") + manifest.wires("right")
            _, head, tail = ends(program, wires)
            if len(head) or not tail.same_gates(bell_measurement(len(wires) // 2)):
                raise NotARingError
        whole = Setting(tuple(range(count)), (1,) * count)
        self.settings = self.branches.settings if self.branches else [whole]
        self.rings = {
            setting: [store.source(program, *each) for each in zip(*setting, strict=True)]
            for setting in self.settings
            if any(setting.switches)
        }


def _jobs(rings: Sequence[Sequence[Source]]) -> list[Job]:
    return [*dict.fromkeys(job for ring in rings for source in ring for job in source.jobs)]


def _run(rings: Sequence[Sequence[Source]]) -> None:
    """Run the jobs that are left. A walk that turns out to be none brings another."""
    while jobs := [job for job in _jobs(rings) if job.found is None]:
        for job, found in zip(jobs, results([job.run for job in jobs], "Simulating"), strict=True):
            job.found = found


def _product_forecast(ring: Sequence[Source]) -> Forecast:
    if any(source.walk for source in ring):
        return Forecast(0)
    found = [source.job.found and source.job.found.matrix for source in ring]
    if len(sums := [matrix for matrix in found if isinstance(matrix, Paulis)]) == len(ring):
        return Forecast(seconds_for_strings(sums), cure="Use fewer factors, or fewer terms")
    dense = [source.job.wires for source in ring if source.job.is_dense]
    side = 2 ** max((wires.rows for wires in dense), default=0)
    return Forecast(MULTIPLY * side * sum(2 ** (wires.rows + wires.cols) for wires in dense[2:]))
