"""What a program would give with endless shots, from simulating its gates."""

from __future__ import annotations

from qmsla_qir.encode.matrices import Array
from qmsla_qir.errors import QmslaError
from qmsla_qir.limits import check_limit
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.tally import Tally
from qmsla_qir.readouts.compile import sampled_test
from qmsla_qir.simulate.factors.products import as_array
from qmsla_qir.simulate.local import Local, simulators
from qmsla_qir.simulate.odds import ExactSimulator
from qmsla_qir.simulate.ring import RingBackend

EXACT = ("ring", "tensor")


def exact_simulator(programs: list[Compiled], name: str | None = None) -> ExactSimulator:
    """Return the named one, or else the exact simulator whose forecast for these is least."""
    local = Local(*simulators(*([name] if name else EXACT)))
    chosen = local.choose(programs, [0] * len(programs))
    assert isinstance(chosen, ExactSimulator)
    return chosen


def exact_value(program: Compiled, simulator: ExactSimulator | None = None) -> complex:
    """Return the part that a Hadamard test reads, the overlap with its phase, or the magnitude."""
    manifest = program.manifest
    if (test := sampled_test(manifest)) is None:
        raise QmslaError(
            f"{manifest.expression} is a plain circuit or one of a bundle, and has no value of its "
            "own. Give a program for a trace or a state, or its matrices."
        )
    simulator = simulator or exact_simulator([program])
    if test.is_amplitude:
        return manifest.scale * simulator.amplitude(program)
    return manifest.scale * test.sampled(manifest, Tally(1, simulator.odds(program)), 0.95).value


def exact_matrix(program: Compiled) -> Array:
    """Return the matrix that a state's gates prepare, without its padding."""
    program = program.source or program
    rows, cols = program.manifest.shape or (1, 1)
    check_limit("entries", rows * cols, "The dense matrix would have {} entries")
    padded, phase = RingBackend().matrix(program)
    entries = as_array(padded)[:rows, :cols]
    dense: Array = entries.toarray() if hasattr(entries, "toarray") else entries
    return dense * (phase * program.manifest.scale)
