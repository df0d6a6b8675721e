"""A program as some rings of its factors, whose traces give its odds."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from qmsla_qir.circuit.arithmetic import uniform
from qmsla_qir.circuit.gates import MEASURE, Circuit, H, Z, join, layer
from qmsla_qir.circuit.runs import AXES
from qmsla_qir.circuit.statevector import evolve
from qmsla_qir.encode.matrices import Sparse
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.manifest import Factor, Manifest
from qmsla_qir.program.tally import tally
from qmsla_qir.readouts.swap import bell_measurement
from qmsla_qir.simulate.branches import Branches, NotARingError, Setting, confined, ends
from qmsla_qir.simulate.factors.bell import Paulis
from qmsla_qir.simulate.factors.products import times
from qmsla_qir.simulate.factors.sparse import SparseState, evolve_sparse
from qmsla_qir.simulate.factors.store import Source, Store, ring_trace
from qmsla_qir.simulate.odds import Odds, signed_odds

Ring = Sequence[Source]


class Layout(Protocol):
    rings: Sequence[Ring]

    def odds(self, traces: Sequence[complex]) -> Odds:
        """Return the odds, from the trace of each ring."""


def layout_of(program: Compiled, store: Store) -> Layout:
    if not program.manifest.factors:
        return Plain(program)
    if program.manifest.test == "swap":
        return _Swap(program, store)
    if any(factor.role == "project" for factor in program.manifest.factors):
        return Steered(program, store)
    return _Half(program, store)


class Steered:
    """Rings that a test qubit or selectors steer. An idle one only gives a phase."""

    def __init__(self, program: Compiled, store: Store) -> None:
        self.branches, self._store = Branches(program), store
        self._active = [setting for setting in self.branches.settings if any(setting.switches)]
        self._program = Compiled(program.manifest, program.circuit)  # so that this can be dropped
        self._program.blocks = program.blocks
        self.rings: Sequence[Ring] = [self._ring(setting) for setting in self._active]

    def odds(self, traces: Sequence[complex]) -> Odds:
        return self.branches.odds(self.with_idle(traces))

    def with_idle(self, traces: Sequence[complex]) -> dict[Setting, complex]:
        known = dict(zip(self._active, traces, strict=True))
        for setting in self.branches.settings:
            if setting not in known:
                phase = self._store.idle(self._program, setting)
                known[setting] = phase or ring_trace(self._ring(setting))
        return known

    def _ring(self, setting: Setting) -> Ring:
        return [self._store.source(self._program, *each) for each in zip(*setting, strict=True)]


class Plain:
    """No factor is left, as of a constant, or of a calibration that stays in basis states."""

    rings: Sequence[Ring] = ()

    def __init__(self, program: Compiled) -> None:
        gates, qubit_of = _measured(program.circuit)
        gates = confined(gates, range(gates.num_qubits))
        if (state := evolve_sparse(gates, SparseState.zero(gates.num_qubits), 4)) is None:
            raise NotARingError
        self.amplitude = complex(state.values[state.indices == 0].sum())
        self.amplitude *= np.exp(1j * program.circuit.phase)
        shares = defaultdict[int, float](float)
        for index, value in zip(state.indices.tolist(), state.values.tolist(), strict=True):
            shares[sum((index >> q & 1) << bit for bit, q in qubit_of.items())] += abs(value) ** 2
        self._odds = {**tally(program.manifest, shares).hits}

    def odds(self, traces: Sequence[complex]) -> Odds:
        return self._odds


class _Swap:
    """Two prepared states, ψ and φ, compared in the Bell basis."""

    def __init__(self, program: Compiled, store: Store) -> None:
        manifest = program.manifest
        wires = manifest.wires("left") + manifest.wires("right")
        _, head, tail = ends(program, wires)
        if len(head) or not tail.same_gates(bell_measurement(len(wires) // 2)):
            raise NotARingError
        psi, *phi = (store.source(program, number, 1) for number in range(len(manifest.factors)))
        adjoints = [source.adjoint for source in reversed(phi)]
        self.rings: Sequence[Ring] = [psi.adjoint, psi], [*adjoints, *phi], [psi.conjugate, *phi]

    def odds(self, traces: Sequence[complex]) -> Odds:
        return signed_odds((traces[0] * traces[1]).real, abs(traces[2]) ** 2)


class _Half:
    """Half of a mirrored ring: Pauli strings on a state's rows, or two states' rows compared.

    An operator on coins that nothing reads is a state too: its matrix over the root of its size.
    """

    def __init__(self, program: Compiled, store: Store) -> None:
        manifest, factors = program.manifest, program.manifest.factors
        at = [place for place, block in enumerate(program.blocks) if block.factor is not None]
        if not at or at[-1] - at[0] >= len(at) or any(f.switch is not None for f in factors):
            raise NotARingError
        head, tail = (
            join(0, (block.gates for block in end if block.role != "phase"))[:]
            for end in (program.blocks[: at[0]], program.blocks[at[-1] + 1 :])
        )
        turns, qubit_of = _measured(tail)
        zero, left, right = (
            [qubit_of.get(bit) for bit in manifest.bits(role)] for role in ("zero", "left", "right")
        )
        if {*zero} != {flag for f in factors for flag in f.flags} or manifest.bits("axis"):
            raise NotARingError
        states = [store.source(program, number, 1) for number in range(len(factors))]
        roles, signs = [f.role for f in factors], manifest.bits("sign") or manifest.observable
        self.rings: Sequence[Ring]
        self._share, self._is_pair = 1.0, len(factors) == 2
        if roles == ["prepare"] * 2 and not len(head) and not signs:
            (a, b), rows = states, [*factors[0].row, *factors[1].row]
            bell = confined(turns, rows).same_gates(bell_measurement(len(left)))
            if not bell or left + right != rows:
                raise NotARingError
            self.rings = [a.adjoint, a], [b.adjoint, b], [a, a.adjoint, b, b.adjoint]
            return
        if roles != ["apply" if len(head) else "prepare"] or left:
            raise NotARingError
        [state], [factor], valid = states, factors, list[Source]()
        if len(head):
            size = _coin_states(head, factor)
            self._share = 1 / size
            if size < 2 ** len(factor.row):
                shape, kept = (2 ** len(factor.row),) * 2, np.arange(size, dtype=np.int64)
                valid = [Source.of(Sparse(shape, kept, kept, np.ones(size)))]
        if state.steps:
            state.steps.deepest = max(state.steps.deepest, 2 * state.degree)
        turns = confined(turns, factor.row)
        strings = _observable(manifest, turns, qubit_of, factor) if signs else []
        self.rings = [
            [*valid, state.adjoint, *middle, state] for middle in ([], *([s] for s in strings))
        ]

    def odds(self, traces: Sequence[complex]) -> Odds:
        hit, *others = (trace.real * self._share for trace in traces)
        if self._is_pair:
            return signed_odds(hit * others[0], others[1])
        return signed_odds(hit, *(others or [hit]))


def _measured(circuit: Circuit) -> tuple[Circuit, dict[int, int]]:
    """Return the gates before the measurements, and each bit's qubit. Those must come last."""
    count = int((circuit.kind != MEASURE).sum())
    read = circuit[count:]
    if np.any(read.kind != MEASURE) or len({*read.target.tolist()}) < len(read):
        raise NotARingError
    return circuit[:count], dict(zip(read.control.tolist(), read.target.tolist(), strict=True))


def _coin_states(head: Circuit, factor: Factor) -> int:
    """Return among how many basis states these gates choose evenly."""
    gates, tosses = _measured(head)
    gates, qubits = confined(gates, factor.row), len(factor.row)
    if sorted(tosses.values()) == sorted(factor.row):
        if gates.same_gates(layer(H, range(qubits))):
            return int(2**qubits)
        if gates.same_gates(uniform(factor.shape[0]).without_rx()):
            return factor.shape[0]
    raise NotARingError


def _observable(
    manifest: Manifest, turns: Circuit, qubit_of: dict[int, int], factor: Factor
) -> list[Source]:
    """Return the Pauli sum that the bits measure on the rows and, if it is a sum, its square."""
    from qiskit.quantum_info import SparsePauliOp

    if turns.two_qubit_gates:
        raise NotARingError
    signs, letters = {*manifest.bits("sign")}, dict[int, tuple[str, int, int]]()
    terms = [(t.weight, signs ^ {*t.bits}) for t in manifest.observable] or [(1.0, signs)]
    for bit in {bit for _, bits in terms for bit in bits}:
        if qubit_of.get(bit) not in factor.row:
            raise NotARingError
        place = factor.row.index(qubit_of[bit])
        turn = evolve(turns[turns.target == place].on([0] * len(factor.row), 1), np.eye(2))
        parts = np.einsum("kij,ji->k", AXES[:3], turn.conj().T @ AXES[Z] @ turn).real / 2
        if np.sort(np.abs(parts))[1] > 1e-14:
            raise NotARingError
        letters[bit] = "XYZ"[np.abs(parts).argmax()], place, round(parts.sum())
    listed = [
        (
            "".join(own[0] for own in each),
            [own[1] for own in each],
            w * np.prod([o[2] for o in each]),
        )
        for w, each in ((w, [letters[bit] for bit in bits]) for w, bits in terms)
    ]
    whole = SparsePauliOp.from_sparse_list(listed, len(factor.row))
    return [Source.of(Paulis(op)) for op in [whole, times(whole, whole)][: 1 + (len(terms) > 1)]]
