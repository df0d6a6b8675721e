"""From a plan and its tallies to a result."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from qmsla_qir.errors import QmslaError
from qmsla_qir.estimate import amplitude, sampling
from qmsla_qir.estimate.estimates import Estimate, Span, added, z_score
from qmsla_qir.estimate.result import Result
from qmsla_qir.program.bundle import Member, Plan
from qmsla_qir.program.manifest import Manifest
from qmsla_qir.program.tally import Tally

_METHODS = {"grover": "mlae", "qpe": "qpe"}


def check_measured(manifest: Manifest) -> None:
    """Refuse a program whose counts would not give a number."""
    if manifest.test in ("state", "circuit"):
        raise QmslaError(
            f"{manifest.expression} is a matrix or a plain circuit, and not a number to estimate. "
            "Put it inside tr(...), or look at it with `qmsla verify` or `qmsla inspect`."
        )
    if not manifest.outputs:
        raise QmslaError(
            f"The program for {manifest.expression} measures nothing. "
            "Compile it again without --no-measure."
        )


def decode(plan: Plan, tallies: Sequence[Tally], confidence: float | None = None) -> Result:
    """Return the result of a plan, given a tally for each of its members."""
    plan = plan if confidence is None else replace(plan, confidence=confidence)
    z_score(plan.confidence)
    terms: dict[int, list[tuple[Member, Tally]]] = {}
    for member, tally in zip(plan.members, tallies, strict=True):
        check_measured(member.manifest)
        if tally.shots < 1:
            raise QmslaError(f"There are no shots for {member.manifest.expression}. Run it again.")
        terms.setdefault(member.term, []).append((member, tally))
    bounds = any(member.manifest.test == "qpe" for member in plan.members)
    each = 1 - (1 - plan.confidence) / len(terms) if bounds else plan.confidence
    estimate = added([_term(group, each) for group in terms.values()], bounds=bounds)
    return _result(plan, tallies, estimate)


def _term(group: Sequence[tuple[Member, Tally]], confidence: float) -> Estimate:
    """Return one term. Sampled members are runs of one circuit, perhaps at different tilts."""
    runs = [(member.manifest, tally) for member, tally in group if not member.calibrates]
    if not runs:
        raise QmslaError("The bundle has a calibration with nothing to correct. Emit it again.")
    manifest, tallies = runs[0][0], [tally for _, tally in runs]
    if manifest.test == "grover":
        estimate = amplitude.mlae([m.power for m, _ in runs], tallies, confidence).as_part(
            manifest.part
        )
    elif manifest.test == "qpe":
        estimate = amplitude.qpe(manifest.power + 1, tallies[0], confidence).as_part(manifest.part)
    else:
        shots = sum(tally.shots for tally in tallies)
        estimate = added(
            [sampling.sampled(m, t, confidence).scaled(t.shots / shots) for m, t in runs]
        )
    for member, tally in group:
        if member.calibrates:
            survival = sampling.sampled(member.manifest, tally, confidence)
            estimate = sampling.calibrated(estimate, survival)
    return estimate.scaled(manifest.scale)


def _result(plan: Plan, tallies: Sequence[Tally], estimate: Estimate) -> Result:
    """Return the result for the estimate of a plan's terms."""
    manifests = {m.term: m.manifest for m in plan.members if not m.calibrates}.values()
    parts = {manifest.part or "magnitude" for manifest in manifests} or {"real"}
    part = parts.pop() if len(parts) == 1 and not plan.offset.imag else "both"
    # Where the two parts are measured apart, each is moved by its own programs alone.
    encoding = max(
        sum(m.encoding_error for m in manifests if m.part != p) for p in ("real", "imag")
    )
    polynomial, value, stderr = plan.polynomial_error, estimate.value + plan.offset, estimate.stderr
    bias = encoding + (polynomial or 0)
    interval = _interval(value.real, estimate.real, bias * (part != "imag"))
    imag_interval = _interval(value.imag, estimate.imag, bias * (part in ("imag", "both")))
    if plan.root != 1:
        total = value.real
        value, interval = (
            _root(total, plan.root),
            (_root(interval[0], plan.root), _root(interval[1], plan.root)),
        )
        stderr, encoding, polynomial = (
            _moved(total, error, plan.root) for error in (stderr, encoding, polynomial or 0)
        )
    spent = [tally.shots + tally.lost for tally in tallies]
    result = Result(
        expression=plan.expression,
        value=float(value.real) if part in ("real", "magnitude") else complex(value),
        stderr=float(stderr),
        interval=interval,
        imag_interval=imag_interval,
        confidence=plan.confidence,
        part=part,
        method=next((_METHODS[m.test] for m in manifests if m.test in _METHODS), "sample"),
        shots=sum(tally.shots for tally in tallies),
        lost_shots=sum(tally.lost for tally in tallies),
        two_qubit_gates=sum(
            n * member.manifest.two_qubit_gates
            for n, member in zip(spent, plan.members, strict=True)
        ),
        encoding_error=encoding,
        polynomial_error=polynomial,
        route=plan.route,
        degree=plan.degree,
        _evidence=(plan, tuple(tallies)),
    )
    return replace(result, warnings=tuple(_warnings(result, list(manifests))))


def _interval(value: float, span: Span, bias: float) -> tuple[float, float]:
    return float(value - span[0] - bias), float(value + span[1] + bias)


def _root(total: float, root: float) -> float:
    return math.pow(max(total, 0), 1 / root)


def _moved(total: float, error: float, root: float) -> float:
    """Return how far an error in the total can move its root."""
    return max(abs(_root(total + change, root) - _root(total, root)) for change in (error, -error))


def _warnings(result: Result, manifests: Sequence[Manifest]) -> Iterator[str]:
    if manifests and not any(manifest.scale for manifest in manifests):
        yield "The trace is exactly 0, because a factor is zero or the terms cancel."
    elif abs(result.value) < 3 * result.stderr:
        wanted = max(abs(result.value), result.stderr) / 10
        if result.method == "sample":
            power = 4 if manifests[0].test == "swap" else 2
            cure = f"About {result.shots * (result.stderr / wanted) ** power:.0e} shots would give"
        else:
            cure = "Ask with --error for"
        yield (
            "This result is mostly shot noise: it cannot be told from 0. "
            f"{cure} ±{wanted:.2g}, and a smaller true value needs more."
        )
    if result.lost_shots:
        yield f"The device marked {result.lost_shots:,} shots as lost. They are left out."
    if result.part == "real" and result.route is None and not all(m.real for m in manifests):
        yield "Only the real part was measured. --part both measures the imaginary part too."
