"""Which moments Tr φₖ(A) were measured. Every spectral sum is a weighted sum of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from qmsla_qir.encode.matrices import Array
from qmsla_qir.errors import QmslaError
from qmsla_qir.estimate.spectral.spectrum import Interval


def _powers(x: Array, orders: Array) -> Array:
    return np.asarray(x[:, None] ** orders)


def _chebyshev(x: Array, orders: Array) -> Array:
    return np.asarray(chebvander(x, orders.max(initial=0))[:, orders])


def _mirrored(x: Array, orders: Array) -> Array:
    """A mirror measures 2·Tₖ², which is T₂ₖ + 1."""
    return np.asarray(_chebyshev(x, orders) + (orders % 2 == 0))


def _waves(x: Array, orders: Array) -> Array:
    """The order k is cos kx, and the order −k is sin kx."""
    return np.asarray(np.cos(np.outer(x, np.abs(orders)) - np.pi / 2 * (orders < 0)))


_TABLES = {"moments": _powers, "walk": _chebyshev, "mirror": _mirrored, "fourier": _waves}


@dataclass(frozen=True)
class Basis:
    """The moment of order k is the sum of φₖ((λ − centre − origin)/radius) over the eigenvalues."""

    route: str
    name: str  # of the matrix
    size: int
    interval: Interval
    ritz: tuple[float, ...]
    centre: float
    radius: float
    origin: float = 0.0
    orders: tuple[int, ...] = ()  # of each term of a plan

    def table(self, points: Array, orders: Sequence[int]) -> Array:
        """Return a column for each order, at points that are counted from the centre."""
        return _TABLES[self.route]((points - self.origin) / self.radius, np.array(orders, int))

    def to_json(self) -> dict[str, Any]:
        return {k: list(v) if isinstance(v, tuple) else v for k, v in vars(self).items()}

    @classmethod
    def from_json(cls, data: Any, terms: int, where: str) -> Basis:
        try:
            low, high = map(float, data["interval"])
            ritz, orders = tuple(map(float, data["ritz"])), tuple(map(int, data["orders"]))
            centre, radius, origin = (float(data[key]) for key in ("centre", "radius", "origin"))
            route, size = data["route"], int(data["size"])
            finite = all(map(math.isfinite, (low, high, centre, radius, origin, size, *ritz)))
            signs = route == "fourier" or min(orders, default=1) > 0
            if not (finite and signs and route in _TABLES and low < high and min(radius, size) > 0):
                raise ValueError("impossible numbers")
            if len(orders) != terms or max(map(abs, orders), default=0) > 10**4:
                raise ValueError("impossible orders")
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise QmslaError(
                f"The moments of {where} are damaged ({error}). Save them again."
            ) from error
        return cls(
            route, str(data["name"]), size, (low, high), ritz, centre, radius, origin, orders
        )
