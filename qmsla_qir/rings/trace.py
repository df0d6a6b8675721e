"""A sum of traces, made ready once for whichever tests are to read it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qmsla_qir.rings.options import Options
from qmsla_qir.rings.rewrite import Product, describe, rewritten, with_steps
from qmsla_qir.rings.simplify.rings import Removed, simplified


class Trace:
    """`terms` add up to the given products, to within the `error` of their product formulas.

    Without `split`, sums stay inside their factors.
    """

    def __init__(self, products: Sequence[Product], options: Options, split: bool = True) -> None:
        self.given, self.error, left = with_steps(products, options.tolerance)
        self.options = replace(options, tolerance=left)
        self.terms = terms = rewritten(self.given, split=split)
        self.expression = describe(terms or products)
        self.real = all(term.is_real for term in terms)
        self._simplified: dict[bool, tuple[list[Product], Removed]] = {}

    def simplified(self, *, fuse: bool) -> tuple[list[Product], dict[str, Any]]:
        """Return the terms in fewer gates, and what the manifest says of them.

        With `fuse`, neighbours may be joined, which cancels more and hides any mirror.
        """
        if fuse not in self._simplified:
            wanted = self.options.simplify
            self._simplified[fuse] = (
                simplified(self.terms, fuse=fuse) if wanted else (self.terms, Removed())
            )
        terms, removed = self._simplified[fuse]
        return terms, {"expression": self.expression, "real": self.real, "removed": str(removed)}
