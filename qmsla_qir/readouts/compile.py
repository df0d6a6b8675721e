"""The table of readouts, and compiling a trace or a state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from qmsla_qir.algebra.expression import Expression
from qmsla_qir.errors import QmslaError, check_choice
from qmsla_qir.program.assemble import Draft, Step, assemble
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.manifest import Manifest
from qmsla_qir.program.options import Options
from qmsla_qir.program.rewrite import Product, with_steps
from qmsla_qir.program.ring import Site
from qmsla_qir.readouts.hadamard import Hadamard
from qmsla_qir.readouts.mlae import Mlae
from qmsla_qir.readouts.overlap import Overlap
from qmsla_qir.readouts.protocol import Readout, Test
from qmsla_qir.readouts.qpe import Qpe
from qmsla_qir.readouts.swap import Swap

READOUTS = {readout.name: readout for readout in (Hadamard(), Overlap(), Swap(), Mlae(), Qpe())}
TESTS = {name: readout for name, readout in READOUTS.items() if isinstance(readout, Test)}


def readout_of(manifest: Manifest) -> Readout:
    """Return what turns a program's counts into a number, or refuse one that has none."""
    if manifest.test not in READOUTS:
        raise QmslaError(
            f"{manifest.expression} is a matrix or a plain circuit, and not a number to estimate. "
            "Put it inside tr(...), or look at it with `qmsla verify` or `qmsla inspect`."
        )
    return READOUTS[manifest.test]


def sampled_test(manifest: Manifest) -> Test | None:
    """Return the test of a program that gives a trace on its own, and None for any other."""
    return TESTS.get(manifest.test)


def compile_trace(products: Sequence[Product], options: Options) -> Compiled:
    """Return the program for a sum of traces."""
    check_choice("test", options.test, TESTS)
    test = TESTS[options.test]
    for name in ("part", "tilt", "reuse_qubits"):
        if getattr(options, name) is not getattr(Options, name) and name not in test.takes:
            raise QmslaError(
                f"The {test.name} test has no use for --{name.replace('_', '-')}. "
                "Leave it out, or use the hadamard test."
            )
    products, error, left = with_steps(products, options.tolerance)
    program = test.compile(products, replace(options, tolerance=left))
    program.manifest = replace(
        program.manifest, encoding_error=program.manifest.encoding_error + error
    )
    return program


def compile_state(matrix: Expression, options: Options) -> Compiled:
    """Return the program that prepares a matrix state and measures nothing."""
    a, draft = matrix.state.canonical(), Draft()
    for name, size in a.register_sizes().items():
        draft.declare(name, name, draft.new_wires(size))
    site = Site(
        matrix.name, a.shape, "prepare", a.blocks, a.row.wires, a.col.wires, a.flags, a.weight
    )
    draft.steps.append(Step("factor", a.blocks, site))
    facts = {"test": "state", "expression": matrix.name, "scale": matrix.scale, "shape": a.shape}
    rule = "amplitudes * scale = vec of the padded matrix, where every flag reads 0"
    return assemble(draft, options.encoding, measure=False, reuse=False, decode=rule, **facts)
