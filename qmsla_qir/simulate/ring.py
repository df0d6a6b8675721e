"""The ring simulator: the exact odds of every outcome in which the bonds read 0.

Each factor's gates run on their own qubits, once for each value of the qubit that steers them,
and the results are contracted around the ring. So the cost follows the largest factor, and not
the width of the program.
"""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import groupby
from weakref import WeakKeyDictionary

import numpy as np

from qmsla_qir.circuit.gates import CX, Circuit, H, join
from qmsla_qir.circuit.sparse_state import SparseState, evolve_sparse
from qmsla_qir.encode.classical import conjugated, stored_values
from qmsla_qir.encode.matrices import Matrix
from qmsla_qir.errors import QmslaError
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.tally import Outcome, Tally
from qmsla_qir.progress import tracked
from qmsla_qir.readouts.grover import base_of
from qmsla_qir.readouts.swap import bell_measurement
from qmsla_qir.simulate.factors import FactorSimulator, NotARingError, confined, product

Odds = dict[Outcome, float]

_MOST_SHOTS = 2**62
_MOST_BRANCHES = 2**20
_PEAK = 2**14  # phase outcomes on either side of a peak, which hold all but 1e-5 of its weight


class RingBackend:
    """Draws shots from the exact distribution, so their number hardly matters."""

    name = "ring"

    def __init__(self) -> None:
        self._factors = FactorSimulator()
        self._odds: WeakKeyDictionary[Compiled, Odds] = WeakKeyDictionary()

    def seconds(self, program: Compiled, shots: int) -> float:
        if shots > _MOST_SHOTS:
            raise QmslaError(
                f"This takes {shots:.1e} shots, more than can be drawn even in simulation. "
                "Allow a larger --error, or lower the scale with --balance."
            )
        return 0.0

    def sample(self, program: Compiled, shots: int, random: np.random.Generator) -> Tally:
        odds = self.odds(program)
        weights = np.clip([*odds.values(), 1 - sum(odds.values())], 0, 1)
        counts = random.multinomial(shots, weights / weights.sum()).tolist()
        return Tally(shots, {outcome: n for outcome, n in zip(odds, counts, strict=False) if n})

    def odds(self, program: Compiled) -> Odds:
        """Return the probability of each outcome that hits."""
        if program not in self._odds:
            test = program.manifest.test
            source = program.source or program
            method = {"swap": self._swap, "grover": self._amplified, "qpe": self._amplified}
            self._odds[program] = method.get(test, self._steered)(source)
        return self._odds[program]

    def amplitude(self, program: Compiled) -> complex:
        """Return the amplitude of |0…0⟩ before the measurements."""
        state = self._control_state(program.source or program)
        return complex(state.values[state.indices == 0].sum())

    def matrix(self, program: Compiled) -> tuple[Matrix, complex]:
        """Return the padded matrix that a state's gates prepare, and its global phase."""
        phase, _, _ = _ends(program, [])
        return self._matrix(program, 0, 1), phase

    def _matrix(self, program: Compiled, number: int, switch: int) -> Matrix:
        gates = [block.gates for block in program.blocks if block.factor == number]
        return self._factors.matrix(gates, program.manifest.factors[number], switch)

    def _steered(self, program: Compiled) -> Odds:
        axis, select = (len(program.manifest.wires(role)) for role in ("axis", "select"))
        tests, odds = len(program.manifest.wires("test")), defaultdict[Outcome, float](float)
        indices, values = self._control_state(program)
        for index, value in zip(indices.tolist(), values.tolist(), strict=True):
            if not index & 2**select - 1:
                sign = (index >> select & 2**tests - 1).bit_count() % 2
                odds[Outcome(sign, index >> select + tests & axis)] += abs(value) ** 2
        return dict(odds)

    def _control_state(self, program: Compiled) -> SparseState:
        """Return the state of the selector, test and axis qubits where all others read 0."""
        manifest = program.manifest
        controls = [wire for role in ("select", "test", "axis") for wire in manifest.wires(role)]
        phase, head, tail = _ends(program, controls)
        state = _evolve(head, SparseState.zero(len(controls)))
        bit = {wire: place for place, wire in enumerate(controls)}
        if any(f.switch is not None and f.switch not in bit for f in manifest.factors):
            raise NotARingError
        branches = state.indices.tolist()
        switches = [
            [1 if f.switch is None else branch >> bit[f.switch] & 1 for branch in branches]
            for f in manifest.factors
        ]
        matrices = [
            {value: self._matrix(program, number, value) for value in {*switches[number]}}
            for number in tracked(range(len(switches)), "Simulating")
        ]
        values = state.values * phase
        for _, group in groupby(range(len(matrices)), lambda i: manifest.factors[i].term):
            ring = list(group)
            settings = list(zip(*(switches[i] for i in ring), strict=True))
            traces = {
                setting: product([matrices[i][s] for i, s in zip(ring, setting, strict=True)])[0]
                for setting in {*settings}
            }
            values = values * [traces[setting] for setting in settings]
        copies = [bit[wire] for wire in manifest.wires("test")]
        return _evolve(_gathered(tail, copies), SparseState(state.indices, values))

    def _swap(self, program: Compiled) -> Odds:
        manifest = program.manifest
        wires = manifest.wires("left") + manifest.wires("right")
        _, head, tail = _ends(program, wires)
        if len(head) or not tail.same_gates(bell_measurement(len(wires) // 2)):
            raise NotARingError
        psi, *phi = (self._matrix(program, number, 1) for number in range(len(manifest.factors)))
        hit = (float(np.linalg.norm(stored_values(psi))) * product(phi)[1]) ** 2
        signal = abs(product([conjugated(psi), *phi])[0]) ** 2
        return {Outcome(0): (hit + signal) / 2, Outcome(1): (hit - signal) / 2}

    def _amplified(self, program: Compiled) -> Odds:
        """Simulate the Hadamard test once. Repeating it only turns a plane, by a known angle."""
        if (base := base_of(program)) is None:
            raise NotARingError
        mean = sum((-1) ** outcome.sign * odds for outcome, odds in self.odds(base).items())
        angle, power = math.acos(min(1, max(-1, mean))), program.manifest.power
        if program.manifest.test == "grover":
            mean = math.cos((2 * power + 1) * angle)
            return {Outcome(0): (1 + mean) / 2, Outcome(1): (1 - mean) / 2}
        size, odds = power + 1, defaultdict[Outcome, float](float)
        peak, span = angle / (2 * math.pi) * size, min(size // 2, _PEAK)
        near = round(peak) + np.arange(-span, span)
        weights = (np.sinc(near - peak) / np.sinc((near - peak) / size)) ** 2
        for value, weight in zip(near.tolist(), (weights / weights.sum()).tolist(), strict=True):
            for sign in (1, -1):
                odds[Outcome(phase=sign * value % size)] += weight / 2
        return dict(odds)


def _ends(program: Compiled, wires: list[int]) -> tuple[complex, Circuit, Circuit]:
    """Return the global phase, and the gates before and after the factors, moved to `wires`."""
    blocks = [block for block in program.blocks if block.role != "measure"]
    at = [place for place, block in enumerate(blocks) if block.factor is not None]
    if not at or at[-1] - at[0] >= len(at):
        raise NotARingError
    turns = [angle for block in blocks if block.role == "phase" for angle in block.gates.angle]
    head, tail = (
        confined(join(0, (block.gates for block in end if block.role != "phase"))[:], wires)
        for end in (blocks[: at[0]], blocks[at[-1] + 1 :])
    )
    return complex(np.exp(-0.5j * sum(turns))), head, tail


def _gathered(tail: Circuit, tests: list[int]) -> Circuit:
    """Read the parity of several test qubits on the first, which keeps the state small."""
    size = len(tests)
    ending = Circuit.of(tail.num_qubits, [H] * size, tests, [-1] * size, [0] * size)
    if size < 2 or not tail[-size:].same_gates(ending):
        return tail
    gather = Circuit.of(0, [CX] * (size - 1), tests[1:], tests[:1] * (size - 1), [0] * (size - 1))
    return join(tail.num_qubits, [tail[:-size], gather, ending[:1]])


def _evolve(circuit: Circuit, state: SparseState) -> SparseState:
    result = evolve_sparse(circuit, state, _MOST_BRANCHES)
    if result is None:
        raise NotARingError
    return result
