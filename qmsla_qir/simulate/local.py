"""What a simulator offers, the list of them, and the choice among them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from qmsla_qir.errors import QmslaError, check_choice
from qmsla_qir.limits import check_limit
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.tally import Tally
from qmsla_qir.simulate.aer import AerBackend
from qmsla_qir.simulate.factors import NotARingError
from qmsla_qir.simulate.qirrunner import QirBackend
from qmsla_qir.simulate.ring import RingBackend


class Backend(Protocol):
    name: str

    def seconds(self, program: Compiled, shots: int) -> float:
        """Return about how long `sample` would take, or raise why it cannot."""

    def sample(self, program: Compiled, shots: int, random: np.random.Generator) -> Tally: ...


LOCAL: dict[str, Callable[[], Backend]] = {
    "ring": RingBackend,
    "aer": AerBackend,
    "qir": QirBackend,
}


def local_backend(name: str | None, noise: Any, first: Compiled | None) -> Backend:
    """Return the named simulator, or else the ring if it can run `first`, and Aer if not."""
    if name is not None:
        check_choice("local backend", name, LOCAL)
    if noise is not None:
        if name not in (None, "aer"):
            raise QmslaError(f"The {name} backend has no noise. Use --backend aer with --noise.")
        return AerBackend(noise)
    if name not in (None, "ring"):
        return LOCAL[name]()
    ring = RingBackend()
    try:
        if first is not None and first.manifest.outputs and not first.manifest.is_plain:
            ring.odds(first)
    except NotARingError:
        if name is None:
            return AerBackend()
        raise
    return ring


def check_time(backend: Backend, programs: Sequence[Compiled], shots: Sequence[int]) -> None:
    seconds = sum(backend.seconds(p, n) for p, n in zip(programs, shots, strict=True))
    found = f"On {backend.name}, {sum(shots):.3g} shots would take about {{}} seconds"
    check_limit("seconds", seconds, found, "Ask for less, use --backend ring")
