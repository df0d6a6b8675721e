"""A formula of measured traces, such as a ratio or a logarithm."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "1/": np.reciprocal,
    "abs": np.abs,
    "conj": np.conj,
    "exp": np.exp,
    "imag": np.imag,
    "log": np.emath.log,
    "log2": np.emath.log2,
    "real": np.real,
    "sqrt": np.emath.sqrt,
}
_FOLDS = {"sum": operator.add, "product": operator.mul}


class Formula(NamedTuple):
    """A "number", a "term" with its place, a "sum", a "product", a whole "power" or a function."""

    kind: str
    operands: tuple[Formula, ...] = ()
    value: Any = None

    def walk(self) -> Iterator[Formula]:
        """Yield every part, each after its operands."""
        for operand in self.operands:
            yield from operand.walk()
        yield self

    def at(self, terms: Sequence[Any]) -> Any:
        """Return the value, or an array of them if the terms are arrays. Real stays real."""
        if self.kind == "number":
            return np.asarray(self.value if self.value.imag else self.value.real)
        if self.kind == "term":
            return np.asarray(terms[self.value]) * 1.0
        values = [operand.at(terms) for operand in self.operands]
        with np.errstate(all="ignore"):
            if self.kind in _FOLDS:
                return reduce(_FOLDS[self.kind], values)
            return (
                values[0] ** self.value if self.kind == "power" else FUNCTIONS[self.kind](*values)
            )

    def to_json(self) -> list[Any]:
        """Return nested lists, as in ["log", ["power", 2, ["term", 0]]]."""
        if self.kind == "number":
            return [self.kind, self.value.real, self.value.imag]
        own = [] if self.value is None else [self.value]
        return [self.kind, *own, *(operand.to_json() for operand in self.operands)]

    @classmethod
    def from_json(cls, data: Any, terms: int) -> Formula:
        """Return a formula of that many terms, or raise a ValueError."""
        match data:
            case ["number", int() | float() as real, int() | float() as imag]:
                return cls("number", value=complex(real, imag))
            case ["term", int(place)] if 0 <= place < terms:
                return cls("term", value=place)
            case ["power", int(power), operand] if power >= 0:
                return cls("power", (cls.from_json(operand, terms),), power)
            case [str(kind), first, *rest] if kind in _FOLDS or (kind in FUNCTIONS and not rest):
                return cls(kind, tuple(cls.from_json(each, terms) for each in (first, *rest)))
        raise ValueError(f"{data!r:.60} is no formula")
