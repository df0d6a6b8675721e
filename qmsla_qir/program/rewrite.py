"""Rewriting a trace before it is compiled: products join the ring, and sums become several."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from qmsla_qir.algebra.expression import Expression, check_neighbours
from qmsla_qir.algebra.sums import sum_name, times
from qmsla_qir.errors import QmslaError
from qmsla_qir.limits import check_limit

_MOST_RINGS = 16  # past this many, a sum inside a product stays one flagged factor


class Product(NamedTuple):
    """coefficient·Tr(factors), or the coefficient alone if there are no factors."""

    coefficient: complex
    factors: tuple[Expression, ...]

    @property
    def name(self) -> str:
        names = [part.name for factor in self.factors for part in factor.factors or (factor,)]
        runs = [(name, len(list(run))) for name, run in groupby(names)]
        text = "*".join(
            f"{name}^{count}" if count > 2 else "*".join([name] * count) for name, count in runs
        )
        return f"tr({text})" if names else "1"


def rewritten(products: Sequence[Product], *, split: bool) -> list[Product]:
    """Return the same sum of traces without zeros. With `split`, sums of products are opened."""
    merged: dict[tuple[Expression, ...], complex] = {}
    for coefficient, factors in products:
        _check_ring(factors)
        for inner, flat in _opened(factors, split, whole=len(factors) == 1):
            check_limit("factors", len(flat), "The trace has {} factors")
            merged[flat] = merged.get(flat, 0) + times(coefficient, inner)
    return [
        Product(complex(coefficient), factors)
        for factors, coefficient in merged.items()
        if coefficient and all(factor.weight for factor in factors)
    ]


def describe(products: Sequence[Product]) -> str:
    text = sum_name([(complex(p.coefficient), p.name) for p in products])
    return text[1:-1] if text.startswith("(") else text


def _check_ring(factors: Sequence[Expression]) -> None:
    for left, right in pairwise(factors):
        check_neighbours(left, right)
    if factors and factors[0].shape[0] != factors[-1].shape[1]:
        first, last = factors[0], factors[-1]
        raise QmslaError(
            f"{first.name} has {first.shape[0]} rows, but {last.name}, the last factor, has "
            f"{last.shape[1]} columns. A trace needs a square product: add or transpose a factor."
        )


def _opened(factors: Sequence[Expression], split: bool, whole: bool) -> list[Product]:
    products = [Product(1, ())]
    for factor in factors:
        options = _options(factor, split, whole)
        if len(products) * len(options) > _MOST_RINGS and not whole:
            options = [Product(1, (factor,))]
        products = [
            Product(times(c, d), first + then) for c, first in products for d, then in options
        ]
    return products


def _options(factor: Expression, split: bool, whole: bool) -> list[Product]:
    """Return one factor as a sum of products, where that is the cheaper way to hold it."""
    if factor.factors:
        return _opened(factor.factors, split, whole=False)
    rich = any(term.factors or (term.operator and term.source is None) for _, term in factor.terms)
    multiple_of_product = len(factor.terms) == 1 and bool(factor.terms[0][1].factors)
    if multiple_of_product or (len(factor.terms) > 1 and split and (whole or rich)):
        return [
            Product(times(c, d), flat)
            for c, term in factor.terms
            for d, flat in _options(term, split, whole)
        ]
    return [Product(1, (factor,))]
