"""The simulators that run in this process, and the choice among them."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from qmsla_qir.errors import QmslaError, check_choice
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.tally import Tally
from qmsla_qir.simulate.aer import AerBackend
from qmsla_qir.simulate.factors import NotARingError
from qmsla_qir.simulate.qirrunner import QirBackend
from qmsla_qir.simulate.ring import RingBackend

LOCAL = ("ring", "aer", "qir")


class Backend(Protocol):
    name: str

    def seconds(self, program: Compiled, shots: int) -> float:
        """Return about how long `sample` would take."""

    def sample(self, program: Compiled, shots: int, random: np.random.Generator) -> Tally:
        """Run the program."""


def local_backend(name: str | None, noise: Any, first: Compiled | None) -> Backend:
    """Return the named simulator, or else the ring if it can run `first`, and Aer if not."""
    if name is not None:
        check_choice("local backend", name, LOCAL)
    if noise is not None and name not in (None, "aer"):
        raise QmslaError(f"The {name} backend has no noise. Use --backend aer with --noise.")
    if name == "qir":
        return QirBackend()
    if name == "aer" or noise is not None:
        return AerBackend(noise)
    ring = RingBackend()
    try:
        if first is not None and first.manifest.outputs and first.manifest.test != "circuit":
            ring.odds(first)
    except NotARingError:
        if name is None:
            return AerBackend()
        raise
    return ring
