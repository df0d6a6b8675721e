"""The choice among the encoders: the fewest two-qubit gates in the circuit asked for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qmsla_qir.circuit.gates import Circuit
from qmsla_qir.encode.states import (
    diagonal,
    fitted,
    kronecker,
    parity,
    pruned,
    quaternion,
    schmidt,
    sparse,
    tree,
)
from qmsla_qir.encode.states.amplitudes import Amplitudes, Offer, Request

ENCODERS: dict[str, Callable[[Amplitudes, Request], Iterator[Offer]]] = {
    "kronecker": kronecker.offers,
    "diagonal": diagonal.offers,
    "tree": tree.offers,
    "quaternion": quaternion.offers,
    "pruned": pruned.offers,
    "schmidt": schmidt.offers,
    "parity": parity.offers,
    "sparse": sparse.offers,
    "fitted": fitted.offers,
}
CHOICES = ("auto", "best", *ENCODERS)


class Encoded(NamedTuple):
    """A block's gates, the encoder that made them, and the distance from the exact state."""

    circuit: Circuit
    encoder: str
    error: float = 0.0


def choose(state: Amplitudes, encoder: str, steered: bool) -> Encoded:
    """Return the cheapest exact circuit. A named encoder that does not apply gives way to auto."""
    inner = "best" if encoder == "best" else "auto"
    request = Request(
        steered, encoder == "best", False, lambda part: choose(part, inner, steered).circuit
    )
    if state.num_qubits == 0:
        phase = Circuit.of(0, phase=float(np.angle(state.values[0])))
        return Encoded(request.finish(phase), "tree")
    found = None
    if encoder in ENCODERS:
        found = _cheapest([encoder], state, replace(request, forced=True))
    # The parts of a product meet every encoder again, so nothing can do better on the whole.
    found = found or _cheapest(["kronecker"], state, request)
    found = found or _cheapest([name for name in ENCODERS if name != "kronecker"], state, request)
    assert found is not None  # the tree takes every dense state, and `sparse` every other
    return found


def _cheapest(names: list[str], state: Amplitudes, request: Request) -> Encoded | None:
    offers = [(name, offer) for name in names for offer in ENCODERS[name](state, request)]
    best, fewest = None, math.inf
    for name, offer in sorted(offers, key=lambda named: named[1].floor):
        if offer.floor >= fewest:
            break
        circuit = offer.build()
        if circuit is not None and circuit.two_qubit_gates < fewest:
            best, fewest = Encoded(circuit, name), circuit.two_qubit_gates
    return best
