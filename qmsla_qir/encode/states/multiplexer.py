"""Multiplexers: a different one-qubit gate for each value of some control qubits.

Encoders work backwards. Each *level* returns one qubit to |0⟩ and leaves a state of the others;
the inverse of all levels prepares the state. Control i is bit i of a multiplexer's index.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np

from qmsla_qir.circuit.gates import CX, CZ, RY, RZ, Builder, Circuit, join
from qmsla_qir.encode.matrices import Array

_SCALAR_SIZE = 32  # up to this many gates, Python's complex numbers are faster than NumPy


def walsh_angles(angles: Array) -> Array:
    """Return α, in Gray order g, with Σᵢ (−1)^(gᵢ·c) αᵢ = angles[c]."""
    size = len(angles)
    spectrum, spare = angles / size, np.empty(size)
    for _ in range(size.bit_length() - 1):
        np.add(spectrum[::2], spectrum[1::2], out=spare[: size // 2])
        np.subtract(spectrum[::2], spectrum[1::2], out=spare[size // 2 :])
        spectrum, spare = spare, spectrum
    return spectrum[gray_codes(size)]


def gray_codes(size: int) -> Array:
    steps = np.arange(size)
    return np.asarray(steps ^ (steps >> 1))


def _gray_toggles(controls: Sequence[int]) -> Array:
    """Return the control that changes at each step of the Gray code."""
    steps = np.arange(1, 2 ** len(controls))
    return np.asarray(np.asarray(controls, np.int32)[np.bitwise_count(steps ^ (steps - 1)) - 1])


def _ladder(
    width: int, target: int, toggles: Array, kinds: Sequence[int], angles: Sequence[Array]
) -> Circuit:
    """Return some rotations, a two-qubit gate from toggles[0], the next rotations, and so on."""
    shape = len(toggles) + 1, len(kinds)
    kind, control, angle = np.empty(shape, np.uint8), np.full(shape, -1, np.int32), np.zeros(shape)
    kind[:] = kinds
    control[:-1, -1] = toggles
    for column, values in enumerate(angles):
        angle[:, column] = values
    wires = np.full(kind.size, target, np.int32)
    ladder = Circuit(width, kind.ravel(), wires, control.ravel(), angle.ravel())[:-1]
    kept = (ladder.control >= 0) | (ladder.angle != 0)
    return ladder if kept.all() else ladder[kept]


def real_angles(pairs: Array) -> tuple[Array, Array]:
    """Return the RY angle that takes each real pair to |+⟩, where CX is idle, and what is left."""
    zero, one = pairs[:, 0], pairs[:, 1]
    return np.pi / 2 - 2 * np.arctan2(one, zero), np.hypot(zero, one)


def real_level(
    width: int, controls: Sequence[int], target: int, pairs: Array
) -> tuple[Circuit, Array]:
    """Return gates that take the real pairs[c] to (rest[c], 0) in 2ᵏ − 1 CX, and `rest`."""
    angles, rest = real_angles(pairs)
    steps = walsh_angles(angles)
    steps[-1] -= np.pi / 2
    return _ladder(width, target, _gray_toggles(controls), [RY, CX], [steps]), rest


def add_parity_walk(
    out: Builder, kind: int, controls: Sequence[int], target: int, walk: dict[int, float]
) -> int:
    """Add a rotation by Σ (−1)^(mask·c)·angle, then X where p·c is odd. Return that mask p."""
    position = 0
    for mask, angle in walk.items():
        for bit, control in enumerate(controls):
            if (position ^ mask) >> bit & 1:
                out.cx(control, target)
        out.rotate(kind, target, angle)
        position = mask
    return position


def complex_level(
    width: int, controls: Sequence[int], target: int, pairs: Array
) -> tuple[Circuit, Array]:
    """Return gates that take the complex pairs[c] to (rest[c], 0) in 2ᵏ − 1 CZ, and `rest`."""
    norm = np.hypot(np.abs(pairs[:, 0]), np.abs(pairs[:, 1]))
    empty = norm == 0
    safe = np.where(empty, 1, norm)
    top, bottom = (pairs[:, 0].conj() + empty) / safe, -pairs[:, 1] / safe
    circuit, missing = su2_multiplexer(width, controls, target, top, bottom)
    return circuit, norm * missing.conj()


def su2_multiplexer(
    width: int, controls: Sequence[int], target: int, top: Array, bottom: Array
) -> tuple[Circuit, Array]:
    """Return gates and ρ such that diag(ρ, ρ̄)·gates is the SU(2) matrix with column (top, bottom).

    This is the method of Bergholm, Vartiainen, Möttönen and Salomaa (2005), kept inside SU(2),
    where it has a closed form whose rounding errors do not grow.
    """
    leaves: list[tuple[complex, complex]] = []
    missing = _split(top.astype(complex), bottom.astype(complex), leaves)
    entries = np.array(leaves)
    arg_top, arg_bottom = np.angle(entries).T
    before, after = -arg_bottom - arg_top, arg_bottom - arg_top
    before[1:] += after[:-1]  # RZ passes through CZ
    tilt = 2 * np.arctan2(np.abs(entries[:, 1]), np.abs(entries[:, 0]))
    ladder = _ladder(width, target, _gray_toggles(controls), [RZ, RY, CZ], [before, tilt])
    tail = Builder(width)
    tail.rotate(RZ, target, float(after[-1]))
    for uses, control in zip((1, 2), reversed(controls), strict=False):
        tail.add(RZ, control, -1, -uses * math.pi / 2)  # −iZ is CZ and a phase; four cancel
        tail.phase -= uses * math.pi / 4
    return join(width, [ladder, tail.build()]), missing


def _split(top: Array, bottom: Array, leaves: list[tuple[complex, complex]]) -> Array:
    """Split off the highest control: G₀ = r·U·V and G₁ = r†·U·(−iZ)·V, with r diagonal."""
    if len(top) <= _SCALAR_SIZE:
        gates = list(zip(top.tolist(), bottom.tolist(), strict=True))
        return np.array(_split_scalars(gates, leaves), complex)
    (p0, p1), (q0, q1) = top.reshape(2, -1), bottom.reshape(2, -1)
    x, y = p0 * p1.conj() + q0.conj() * q1, q0 * p1.conj() - p0.conj() * q1
    rho = np.exp(0.5j * (np.angle(x) - np.pi / 2))
    u = 1 + np.abs(x)
    norm = np.hypot(u, np.abs(y))
    u, w = u / norm, -1j * y / norm
    p, q = rho.conj() * p0, rho * q0
    inner = _split(u * p + w.conj() * q, u * q - w * p, leaves)
    outer = _split(u * inner, w * inner, leaves)
    return np.concatenate([rho * outer, rho.conj() * outer])


def _split_scalars(
    gates: list[tuple[complex, complex]], leaves: list[tuple[complex, complex]]
) -> list[complex]:
    """`_split` on Python numbers."""
    half = len(gates) // 2
    if not half:
        leaves += gates
        return [1.0]
    rhos, later, earlier = [], [], []
    for (p0, q0), (p1, q1) in zip(gates, gates[half:], strict=False):
        p1 = p1.conjugate()
        x, y = p0 * p1 + q0.conjugate() * q1, q0 * p1 - p0.conjugate() * q1
        size = abs(x)
        rho = cmath.sqrt(-1j * x / size) if size > 1e-20 else 1.0
        norm = math.hypot(1 + size, abs(y))
        u, w = (1 + size) / norm, -1j * y / norm
        p, q = p0 / rho, rho * q0
        rhos.append(rho)
        later.append((u, w))
        earlier.append((u * p + w.conjugate() * q, u * q - w * p))
    if half == 1:
        leaves += earlier[0], later[0]
        return [rho, 1 / rho]
    inner = _split_scalars(earlier, leaves)
    outer = _split_scalars([(u * d, w * d) for (u, w), d in zip(later, inner, strict=True)], leaves)
    both = list(zip(rhos, outer, strict=True))
    return [d * rho for rho, d in both] + [d / rho for rho, d in both]
