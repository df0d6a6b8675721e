"""Named input files, to the matrix states that an expression asks for."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qmsla_qir.algebra.expression import Expression
from qmsla_qir.algebra.operations import matrix
from qmsla_qir.algebra.state import MatrixState, encode, from_circuit
from qmsla_qir.encode.classical import as_dense
from qmsla_qir.encode.matrices import Array, PauliSum, ScaledIdentity, Sparse
from qmsla_qir.errors import QmslaError
from qmsla_qir.formats.load import is_ours, load
from qmsla_qir.language.evaluate import to_reference, to_states
from qmsla_qir.language.parse import FUNCTIONS, Node, parse
from qmsla_qir.limits import check_limit
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.rewrite import Product
from qmsla_qir.read.circuits.reference import circuit_reference
from qmsla_qir.read.files import Contents, read_file
from qmsla_qir.read.options import ReadOptions

_NUMBERS = (np.ndarray, Sparse, PauliSum, ScaledIdentity)


class Input:
    """One file, read once."""

    def __init__(self, name: str, path: str | os.PathLike[str], options: ReadOptions) -> None:
        self.name, self.path, self.options = name, os.fspath(path), options
        contents = _emitted(self.path, options) if is_ours(path) else read_file(path, options)
        self.value, self.summary = contents.value, contents.summary
        self.account = ""  # of where `array` took a circuit's matrix from
        self._states: dict[bool, MatrixState] = {}

    def state(self, as_unitary: bool = False) -> MatrixState:
        if as_unitary not in self._states:
            self._states[as_unitary] = self._encode(as_unitary)
        return self._states[as_unitary]

    def _encode(self, as_unitary: bool) -> MatrixState:
        try:
            if as_unitary:
                return matrix(self.value, name=self.name)
            if isinstance(self.value, _NUMBERS):
                return encode(self.value, name=self.name)
            shape, scale = self.options.shape, self.options.norm
            return from_circuit(self.value, shape, scale=scale, name=self.name)
        except QmslaError as error:
            raise (
                error if self.path in str(error) else QmslaError(f"{self.path}: {error}")
            ) from None

    def array(self, as_unitary: bool = False) -> Array:
        """Return the dense matrix. A circuit's comes from Qiskit's simulation of it."""
        if isinstance(self.value, _NUMBERS):
            return as_dense(self.value)
        array, self.account = circuit_reference(self.path, self.options, as_unitary)
        return array


def _emitted(path: str, options: ReadOptions) -> Contents:
    program = load(path)
    if isinstance(program, Compiled) and program.manifest.is_plain:  # a user's own
        return read_file(path, options)
    if (
        not isinstance(program, Compiled)
        or not program.manifest.is_state
        or not program.manifest.factors
    ):
        raise QmslaError(
            f"{path} is a finished program, not a matrix. Give it alone to `qmsla run`, or emit "
            "a matrix expression such as -e 'kron(A, B)' to use as an input."
        )
    rows, cols = program.manifest.factors[0].shape
    return Contents(program.to_qiskit(), f"{rows}×{cols} matrix state, as qmsla emitted it")


class Problem:
    """An expression with its inputs. Without one it is their product, or the trace of that."""

    def __init__(
        self,
        expression: str | None,
        arguments: Sequence[str],
        options: Callable[[str, str], ReadOptions],
        *,
        traced: bool = True,
    ) -> None:
        check_limit("factors", len(arguments), "There are {} inputs")
        given = [_named(argument) for argument in arguments]
        if expression is None:
            factors = tuple(Node("name", value=name or path) for name, path in given)
            self.tree = (
                Node("tr", (Node("product", factors),)) if traced else Node("product", factors)
            )
            paths = _unique([(name or path, path) for name, path in given])
        else:
            self.tree = parse(expression)
            paths = _bound(self.tree.names(), given)
        self.inputs = {name: Input(name, path, options(name, path)) for name, path in paths.items()}

    def states(self) -> Expression | list[Product]:
        return to_states(self.tree, self._look_up(Input.state))

    def reference(self, trace: Callable[[Array], complex] = np.trace) -> Array | complex:
        """Return the value as NumPy computes it."""
        return to_reference(self.tree, self._look_up(Input.array), trace)

    def _look_up(self, form: Callable[[Input, bool], Any]) -> Callable[[str, bool], Any]:
        return lambda name, unitary: (
            form(self.inputs[name], unitary) if name in self.inputs else None
        )


def _named(argument: str) -> tuple[str | None, str]:
    name, equals, path = argument.partition("=")
    named = equals and name.isidentifier() and not os.path.exists(argument)  # noqa: PTH110
    return (name, os.path.expanduser(path)) if named else (None, argument)  # noqa: PTH111


def _unique(pairs: Sequence[tuple[str, str]]) -> dict[str, str]:
    paths: dict[str, str] = {}
    for name, path in pairs:
        if paths.setdefault(name, path) != path:
            raise QmslaError(f"Both {paths[name]} and {path} are called {name}. Rename one.")
    return paths


def _bound(names: Sequence[str], given: Sequence[tuple[str | None, str]]) -> dict[str, str]:
    """Match files to names: as written, else by the file's own name, else the only one left."""
    pairs = [(name or Path(path).name.partition(".")[0], path) for name, path in given]
    paths = _unique([(name, path) for name, path in pairs if name in names])
    missing = [name for name in names if name not in paths and name != "I"]
    spare = [
        original for original, (name, _) in zip(given, pairs, strict=True) if name not in names
    ]
    if len(missing) == len(spare) == len(given) == 1 and spare[0][0] is None:
        return {missing[0]: spare[0][1]}
    if missing:
        raise QmslaError(
            f"The expression uses {missing[0]}, but no input has that name. Add {missing[0]}=FILE. "
            f"A product is written A*B, and the functions are {', '.join(FUNCTIONS)}."
        )
    if spare:
        raise QmslaError(f"The expression does not use {spare[0][1]}. Use it, or leave it out.")
    return paths
