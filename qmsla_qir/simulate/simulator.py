"""What a simulator offers: a forecast, or why it has none, and tallies."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from qmsla_qir.errors import QmslaError
from qmsla_qir.limits import check_limit, limit
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.tally import Tally
from qmsla_qir.simulate.workers import worker_count

_TAKEN = 2**30  # bytes of address space that Python and the libraries hold


class Forecast(NamedTuple):
    """Time on one core, and memory. One that is not `sure` is a guess that patience may better."""

    seconds: float
    memory: float = 0.0  # bytes
    sure: bool = True
    cure: str = "Ask for less, or emit the program for a device"

    @classmethod
    def of_all(cls, parts: Iterable[Forecast]) -> Forecast:
        """Return the forecast for one part after another."""
        seconds, memory, sure, _ = zip(*(listed := [cls(0), *parts]), strict=True)
        return cls(sum(seconds), max(memory), all(sure), max(listed).cure)


class Simulator(Protocol):
    name: str

    def forecast(
        self, programs: Sequence[Compiled], shots: Sequence[int], patience: float
    ) -> Forecast:
        """Return what `sample` would take, or raise why it cannot run.

        Finding out may take `patience` seconds, over all calls, and `sample` profits from it.
        """

    def sample(
        self, programs: Sequence[Compiled], shots: Sequence[int], random: np.random.Generator
    ) -> list[Tally]:
        """Run each program for its shots."""


def patiences() -> list[float]:
    """Return the seconds that each round of forecasts may take. A raised limit buys more."""
    last = max(limit("seconds") / 900, 4.0)
    return [*(seconds for seconds in (0.1, 0.4, 1.5, 4, 15, 60) if seconds < last), min(last, 240)]


def check_forecast(subject: str, forecast: Forecast) -> None:
    """Refuse work that is past the limit on time, even when the workers share it."""
    workers = worker_count()
    among = f" on each of {workers} workers," if workers > 1 else ""
    found = f"{subject} would take{among} about {{}} seconds"
    if forecast.memory >= 1e8:
        found += f" and {in_gigabytes(forecast.memory)}"
    check_limit("seconds", min(forecast.seconds, 1e300) / workers, found, forecast.cure)


def check_memory(subject: str, needed: float, cure: str) -> None:
    if needed > memory():
        raise QmslaError(
            f"{subject} would take about {in_gigabytes(needed)}, and this process can have "
            f"{in_gigabytes(memory())}. {cure}, or use a machine with more memory."
        )


def in_gigabytes(size: float) -> str:
    return f"{size / 1e9:.2g} GB" if not 1e10 <= size < 1e15 else f"{size / 1e9:,.0f} GB"


def memory() -> float:
    """Return the bytes that arrays may take: the machine's, or what `ulimit -v` leaves."""
    if sys.platform == "win32":
        return math.inf
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    whole = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return whole if cap == resource.RLIM_INFINITY else min(whole, max(cap - _TAKEN, cap / 8))
