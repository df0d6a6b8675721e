"""Estimates from plain sampling, and the variance of one shot. All values here are normalised."""

from __future__ import annotations

import math

from qmsla_qir.errors import QmslaError
from qmsla_qir.estimate.estimates import Estimate, added, z_score
from qmsla_qir.program.manifest import Manifest
from qmsla_qir.program.tally import Tally

_ONE_SIGMA = 0.6827


def sampled(manifest: Manifest, tally: Tally, confidence: float) -> Estimate:
    if manifest.test == "hadamard":
        return _hadamard(manifest, tally, z_score(confidence))
    value, down, up = _magnitude(manifest.test, tally, confidence)
    spread = max(_magnitude(manifest.test, tally, _ONE_SIGMA)[1:])
    if manifest.test == "overlap" and value**2 * tally.shots >= 5:
        spread = math.sqrt(max(1 - value**2, 1 / tally.shots) / tally.shots) / 2
    return Estimate(value, spread, (down, up))


def _hadamard(manifest: Manifest, tally: Tally, z: float) -> Estimate:
    gain = 0.5 / math.sqrt(manifest.tilt * (1 - manifest.tilt))
    if manifest.part != "both":
        return _signed(tally, z, by_axis=False).scaled(gain).as_part(manifest.part)
    real, imag = _signed(tally, z, by_axis=False), _signed(tally, z, by_axis=True)
    return added([real, imag.as_part("imag")]).scaled(gain * math.sqrt(2))


def _signed(tally: Tally, z: float, *, by_axis: bool) -> Estimate:
    """Return the mean of shots that count +1, −1 or 0.

    Imagined shots of each sign (as Agresti and Coull add) keep the interval valid when few hit,
    or when all agree.
    """
    minus = sum(n for o, n in tally.hits.items() if o.sign ^ (by_axis and not o.axis))
    hits = sum(tally.hits.values())

    def padded(extra: float) -> tuple[float, float]:
        shots = tally.shots + 2 * extra
        up, down = (hits - minus + extra) / shots, (minus + extra) / shots
        misses = max(tally.shots - hits, 0) / shots
        return up - down, math.sqrt((4 * up * down + (up + down) * misses) / shots)

    value, (centre, spread) = (hits - 2 * minus) / tally.shots, padded(z * z / 2)
    reach = abs(value - centre) + z * spread
    return Estimate(value, padded(0.5)[1], (reach, reach))


def _magnitude(test: str, tally: Tally, confidence: float) -> tuple[float, float, float]:
    """Return |t| and how far its interval reaches down and up, from an interval for |t|²."""
    if test == "swap":
        square = _signed(tally, z_score(confidence), by_axis=False)
        mean, reach = square.value.real, square.real[0]
        low, high = mean - reach, max(mean, 0) + reach
    else:  # Clopper and Pearson's exact interval
        from scipy.special import betaincinv

        hits, tail = sum(tally.hits.values()), (1 - confidence) / 2
        mean, misses = hits / tally.shots, tally.shots - hits
        low = betaincinv(hits, misses + 1, tail) if hits > 0 else 0.0
        high = betaincinv(hits + 1, misses, 1 - tail) if misses > 0 else 1.0
    low, value, high = (math.sqrt(min(max(x, 0), 1)) for x in (low, mean, high))
    return value, value - low, high - value


def calibrated(estimate: Estimate, survival: Estimate) -> Estimate:
    """Return an estimate divided by the share of the signal that survived, with both errors."""
    share, margin = survival.value.real, survival.real[0]
    if share < 2 * margin:
        raise QmslaError(
            f"No signal is left: the calibration circuit, ideally 1, gave {share:.2g} ± "
            f"{margin:.2g}. Use fewer two-qubit gates (--tolerance, --encoder best), a better "
            "device or more shots."
        )
    value = estimate.value / share
    real = math.hypot(estimate.real[0], value.real * margin) / (share - margin)
    imag = math.hypot(estimate.imag[0], value.imag * margin) / (share - margin) * any(estimate.imag)
    stderr = math.hypot(estimate.stderr, abs(value) * survival.stderr) / share
    return Estimate(value, stderr, (real, real), (imag, imag))


def shot_variance(manifest: Manifest, tilt: float, size: float) -> float:
    """Return the variance of one shot of a Hadamard test whose trace has |t| = size."""
    square = (tilt + (1 - tilt) * size**2) / (4 * tilt * (1 - tilt))
    if manifest.part == "both":
        return 4 * square - size**2
    return square - size**2 * (manifest.real and manifest.part == "real")


def worst_variance(manifest: Manifest) -> float:
    return max(shot_variance(manifest, manifest.tilt, size) for size in (0, 1))


def expected_error(manifest: Manifest, shots: int) -> float:
    """Return the standard error that `shots` give where the trace is small, in its own units."""
    if manifest.test == "hadamard":
        return manifest.scale * math.sqrt(shot_variance(manifest, manifest.tilt, 0) / shots)
    return manifest.scale * (0.5 / math.sqrt(shots) if manifest.test == "overlap" else shots**-0.25)


def shots_for(manifest: Manifest, error: float, confidence: float) -> int:
    """Return shots enough for this error whatever the trace."""
    z, ratio = z_score(confidence), min(manifest.scale / error, 1e70)
    if manifest.test == "hadamard":
        needed = worst_variance(manifest) * (z * ratio) ** 2 + 2 * z * z * ratio
    elif manifest.test == "overlap":
        needed = math.log(2 / (1 - confidence)) * ratio**2
    else:
        needed = (z * ratio**2) ** 2 + z * z * ratio**2
    return math.ceil(needed) + 1
