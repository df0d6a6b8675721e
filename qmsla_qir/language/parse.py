"""Parsing an expression such as `tr((A - 0.5*I) * B.T^2)` into a tree."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from qmsla_qir.errors import QmslaError
from qmsla_qir.limits import check_limit

# Each function's least and most arguments.
FUNCTIONS = {
    **dict.fromkeys(("tr", "conj", "vec", "rvec", "diag", "unitary", "eye"), (1, 1)),
    **dict.fromkeys(("hadamard", "partial_trace"), (2, 2)),
    **dict.fromkeys(("kron", "direct_sum"), (1, math.inf)),
}
_ALIASES = {"Tr": "tr", "trace": "tr", "kronecker": "kron"}
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:[ij](?!\w))?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<mark>\*\*|\.[TH](?!\w)|\S))"
)


class Node(NamedTuple):
    """`kind` is "name", "number", "sum", "product", "power", ".T", ".H", "1/" or a function."""

    kind: str
    children: tuple[Node, ...] = ()
    value: Any = None
    column: int = 1

    def walk(self) -> Iterator[Node]:
        yield self
        for child in self.children:
            yield from child.walk()

    def names(self) -> list[str]:
        return list(dict.fromkeys(node.value for node in self.walk() if node.kind == "name"))

    def uses(self) -> int:
        """Return how many matrices it takes once every power is written out."""
        own = (self.kind == "name") + sum(child.uses() for child in self.children)
        return own * max(int(self.value), 1) if self.kind == "power" else own


def parse(text: str) -> Node:
    parser = _Parser(text)
    tree = parser.sum()
    if parser.token.kind != "end":
        raise parser.error("an operator or the end")
    check_limit("factors", tree.uses(), "The expression comes to {} factors")
    return tree


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.depth = text, 0
        self.tokens = (
            _Token(
                found.lastgroup or "",
                found[found.lastgroup or 0],
                found.start(found.lastgroup or 0) + 1,
            )
            for found in _TOKEN.finditer(text.replace("−", "-").rstrip())
        )
        self.token = _Token("", "", 0)
        self.advance()

    def advance(self) -> _Token:
        last, self.token = self.token, next(self.tokens, _Token("end", "", len(self.text) + 1))
        return last

    def accept(self, *marks: str) -> _Token | None:
        return self.advance() if self.token.kind == "mark" and self.token.text in marks else None

    def error(self, wanted: str) -> QmslaError:
        found = repr(self.token.text[:20]) if self.token.text else "the end"
        return QmslaError(
            f"The expression {self.text[:80]!r}, column {self.token.column}: found {found}, but "
            f"it needs {wanted} there."
        )

    def deeper(self) -> None:
        self.depth += 1
        check_limit("nesting", self.depth, "The expression nests at least {} deep")

    def sum(self) -> Node:
        column, terms = self.token.column, [self.product()]
        while self.token.text in ("+", "-"):
            terms.append(self.product())
        return terms[0] if len(terms) == 1 else Node("sum", tuple(terms), column=column)

    def product(self) -> Node:
        column, factors = self.token.column, self.signed()
        while True:
            if slash := self.accept("/"):
                divisor = Node("product", tuple(self.signed()), column=slash.column)
                factors.append(Node("1/", (divisor,), column=slash.column))
            elif self.accept("*", "@") or self.token.kind == "name" or self.token.text == "(":
                factors += self.signed()
            else:
                return (
                    factors[0]
                    if len(factors) == 1
                    else Node("product", tuple(factors), column=column)
                )

    def signed(self) -> list[Node]:
        negative = False
        while sign := self.accept("+", "-"):
            negative ^= sign.text == "-"
        return [Node("number", value=-1)] * negative + [self.postfix()]

    def postfix(self) -> Node:
        node, depth = self.atom(), self.depth
        while mark := self.accept("^", "**", ".T", ".H"):
            self.deeper()
            if mark.text in (".T", ".H"):
                node = Node(mark.text, (node,), column=mark.column)
                continue
            if not self.token.text.isascii() or not self.token.text.isdigit():
                raise self.error("a whole power from 0 (for other functions see `qmsla spectral`)")
            power = int(self.advance().text[:100])
            check_limit("power", power, "The expression has the power {}")
            node = Node("power", (node,), power, mark.column)
            if self.token.text in ("^", "**"):
                raise self.error("brackets, as in (A^2)^3,")
        self.depth = depth
        return node

    def atom(self) -> Node:
        token = self.token
        if token.kind == "number":
            size = float(token.text.rstrip("ij"))
            if not math.isfinite(size):
                raise self.error("a finite number")
            self.advance()
            return Node("number", value=size * 1j if token.text[-1] in "ij" else size)
        if self.accept("("):
            return self.arguments(1, 1)[0]
        if token.kind != "name":
            raise self.error("a name, a number or a bracket")
        self.advance()
        function = _ALIASES.get(token.text, token.text)
        if function in FUNCTIONS and self.accept("("):
            return Node(function, self.arguments(*FUNCTIONS[function]), column=token.column)
        return Node("name", value=token.text, column=token.column)

    def arguments(self, least: int, most: float) -> tuple[Node, ...]:
        self.deeper()
        found = [self.sum()]
        while len(found) < most and self.accept(","):
            found.append(self.sum())
        if len(found) < least:
            raise self.error("a comma and another argument")
        if not self.accept(")"):
            raise self.error("a closing bracket")
        self.depth -= 1
        return tuple(found)
