"""Named input files, to the matrix states that an expression asks for."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from qmsla_qir.algebra.expression import Expression
from qmsla_qir.algebra.leaves import state_vector
from qmsla_qir.algebra.operations import matrix
from qmsla_qir.algebra.state import MatrixState, encode, from_circuit
from qmsla_qir.encode.classical import as_dense
from qmsla_qir.encode.imported import is_circuit
from qmsla_qir.encode.matrices import Array
from qmsla_qir.errors import QmslaError
from qmsla_qir.formats.load import is_ours, load
from qmsla_qir.language.evaluate import LookUp, Traces, to_reference, to_states
from qmsla_qir.language.parse import FUNCTIONS, WORDS, Node, parse
from qmsla_qir.limits import check_limit
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.rewrite import Product
from qmsla_qir.read.circuits.reference import circuit_reference
from qmsla_qir.read.files import Contents, read_file
from qmsla_qir.read.options import ReadOptions

_CONSTANTS = ("I", "pi")


class Input:
    """A matrix, a circuit or a number, whose states are each made once."""

    def __init__(self, name: str, value: Any, options: ReadOptions | None = None) -> None:
        self.name, self.value, self.options = name, value, options or ReadOptions()
        self._states: dict[str, MatrixState] = {}

    def state(self, form: str = "matrix") -> MatrixState:
        """Return the "matrix", the "unitary", or for a circuit its whole state as a "vector"."""
        if form not in self._states:
            self._states[form] = self._encode(form)
        return self._states[form]

    def _encode(self, form: str) -> MatrixState:
        value, name = self.value, self.name
        if isinstance(value, MatrixState) and (form != "unitary" or value.expression.operator):
            return MatrixState(value.expression.renamed(name))
        if form == "unitary":
            return matrix(value, name=name)
        if not is_circuit(value):
            return encode(value, name=name)
        if form == "vector":
            return MatrixState(state_vector(value, name))
        return from_circuit(value, self.options.shape, scale=self.options.norm, name=name)


class InputFile(Input):
    """One file, read once."""

    def __init__(self, name: str, path: str | os.PathLike[str], options: ReadOptions) -> None:
        self.path = os.fspath(path)
        contents = _emitted(self.path, options) if is_ours(path) else read_file(path, options)
        super().__init__(name, contents.value, options)
        self.summary = contents.summary
        self.account = ""  # of where `array` took a circuit's matrix from

    def _encode(self, form: str) -> MatrixState:
        try:
            return super()._encode(form)
        except QmslaError as error:
            raise (
                error if self.path in str(error) else QmslaError(f"{self.path}: {error}")
            ) from None

    def array(self, form: str = "matrix") -> Array:
        """Return the dense matrix. A circuit's comes from Qiskit's simulation of it."""
        if not is_circuit(self.value):
            return as_dense(self.value)
        unitary, whole = form == "unitary", form == "vector"
        array, self.account = circuit_reference(self.path, self.options, unitary, whole=whole)
        return array


def evaluated(text: str, given: Mapping[str, Any]) -> Expression | list[Product] | Traces:
    """Return the value of an expression on Python's objects. Any that it does not use are left."""
    tree, inputs, numbers = parse(text, given), dict[str, Input](), {}
    for name in tree.names():
        if name not in given and name not in _CONSTANTS:
            raise QmslaError(_no_input(name, f"Add {name!r} to the inputs"))
        value = given.get(name)
        if isinstance(value, Number) or hasattr(value, "is_symbol"):
            numbers[name] = value
        elif isinstance(value, str | os.PathLike):
            inputs[name] = InputFile(name, value, ReadOptions())
        elif name in given:
            inputs[name] = Input(name, value)
    return to_states(tree, _look_up(inputs, numbers, Input.state))


def _look_up(inputs: Mapping[str, Any], numbers: Mapping[str, Any], get: Any) -> LookUp:
    return lambda name, form: get(inputs[name], form) if name in inputs else numbers.get(name)


def _no_input(name: str, cure: str) -> str:
    return (
        f"The expression uses {name}, but no input has that name. {cure}. A product is written "
        f"A*B, and the functions are {', '.join(sorted({*FUNCTIONS, *WORDS}))}."
    )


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
    """An expression with its inputs. Without one it is their product, or the trace of that.

    An argument is `NAME=FILE`, a file, or `NAME=NUMBER`. The names in `swept` get values later.
    """

    def __init__(
        self,
        expression: str | None,
        arguments: Sequence[str],
        options: Callable[[str, str], ReadOptions],
        *,
        traced: bool = True,
        swept: Sequence[str] = (),
    ) -> None:
        check_limit("factors", len(arguments), "There are {} inputs")
        given = [_named(argument) for argument in arguments]
        self.numbers = {
            name: n for name, text in given if name and (n := _number(text)) is not None
        }
        given = [(name, path) for name, path in given if name not in self.numbers]
        if expression is None:
            factors = tuple(Node("name", value=name or path) for name, path in given)
            self.tree = (
                Node("tr", (Node("product", factors),)) if traced else Node("product", factors)
            )
            paths = _unique([(name or path, path) for name, path in given])
        else:
            known = [*self.numbers, *swept]
            self.tree = parse(expression, [*known, *(_name_of(*each) for each in given)])
            paths = _bound([name for name in self.tree.names() if name not in known], given)
        self.inputs = {n: InputFile(n, path, options(n, path)) for n, path in paths.items()}

    def states(self, values: Mapping[str, Any] = {}) -> Expression | list[Product] | Traces:
        """Return the value, with these numbers or unbound parameters for the swept names."""
        return to_states(self.tree, _look_up(self.inputs, {**self.numbers, **values}, Input.state))

    def reference(self, trace: Callable[[Array], complex] = np.trace) -> Array | complex:
        """Return the value as NumPy computes it."""
        arrays, states = (
            _look_up(self.inputs, self.numbers, f) for f in (InputFile.array, Input.state)
        )
        return to_reference(self.tree, arrays, trace, states)


def _number(text: str) -> float | None:
    """Return the finite number that an argument is, unless a file has that name."""
    with suppress(ValueError):
        if math.isfinite(float(text)) and not Path(text).exists():
            return float(text)
    return None


def _name_of(name: str | None, path: str) -> str:
    return name or Path(path).name.partition(".")[0]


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
    pairs = [(_name_of(name, path), path) for name, path in given]
    paths = _unique([(name, path) for name, path in pairs if name in names])
    missing = [name for name in names if name not in paths and name not in _CONSTANTS]
    missing = missing or ["pi"] * (names == ["pi"] and not paths)
    spare = [
        original for original, (name, _) in zip(given, pairs, strict=True) if name not in names
    ]
    if len(missing) == len(spare) == len(given) == 1 and spare[0][0] is None:
        return {missing[0]: spare[0][1]}
    if missing:
        raise QmslaError(_no_input(missing[0], f"Add {missing[0]}=FILE"))
    if spare:
        raise QmslaError(f"The expression does not use {spare[0][1]}. Use it, or leave it out.")
    return paths
