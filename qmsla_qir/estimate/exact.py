"""What a program would give with endless shots, from simulating its gates."""

from __future__ import annotations

from qmsla_qir.encode.classical import as_dense
from qmsla_qir.encode.matrices import Array
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.tally import Tally
from qmsla_qir.readouts.compile import sampled_test
from qmsla_qir.simulate.factors import NotARingError
from qmsla_qir.simulate.ring import RingBackend


def exact_value(program: Compiled) -> complex:
    """Return the part that a Hadamard test reads, the overlap with its phase, or the magnitude."""
    manifest, ring = program.manifest, RingBackend()
    if (test := sampled_test(manifest)) is None:
        raise NotARingError
    if test.is_amplitude:
        return manifest.scale * ring.amplitude(program)
    return manifest.scale * test.sampled(manifest, Tally(1, ring.odds(program)), 0.95).value


def exact_matrix(program: Compiled) -> Array:
    """Return the matrix that a state's gates prepare, without its padding."""
    program = program.source or program
    padded, phase = RingBackend().matrix(program)
    rows, cols = program.manifest.factors[0].shape
    return as_dense(padded)[:rows, :cols] * (phase * program.manifest.scale)
