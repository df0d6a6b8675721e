"""Results and costs in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qmsla_qir.cli.command import note, say, say_json
from qmsla_qir.devices.noise import in_words
from qmsla_qir.estimate.forecast import Forecast, forecast
from qmsla_qir.estimate.plan import planned_error
from qmsla_qir.estimate.references import Reference
from qmsla_qir.estimate.results import Answer, Results
from qmsla_qir.program.bundle import DEFAULT_SHOTS, Batch
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.providers.submission import Order
from qmsla_qir.readouts.compile import sampled_test


def show_result(
    result: Answer,
    as_json: bool,
    extra: Mapping[str, Any] | None = None,
    references: Sequence[Reference] = (),
) -> None:
    """Print the value to standard output, and the rest to standard error."""
    listed = [
        {"name": name, "real": value.real, "imag": value.imag, "cost": cost}
        | ({} if stderr is None else {"stderr": stderr})
        for name, value, cost, stderr in references
    ]
    if as_json:
        say_json(
            {
                **result.to_json(),
                **(extra or {}),
                **({"classical_references": listed} if listed else {}),
            }
        )
    elif isinstance(result, Results):
        column = ["classical reference, exact", *(number(r.value, 8) for r in references)]
        for line in result._lines(column if references else ()):
            say(line)
    else:
        spent = f"  ({result.shots:,} shots, {result.two_qubit_gates:.2g} two-qubit gates)"
        say(str(result) + spent * bool(references))
        for name, value, cost, stderr in references:
            error = "" if stderr is None else f" ± {stderr:.2g}"
            say(f"classical reference, {name}: {number(value, 8)}{error}  ({cost})")
    for line in result._details():
        note(line)


def number(value: complex, digits: int) -> str:
    shown = abs(value.imag) > 10.0**-digits * abs(value)
    return f"{value.real:.{digits}g}" + f" {value.imag:+.{digits}g}i" * shown


def announce_job(job_id: str) -> None:
    note(f"Job {job_id} is on record. Whatever happens here, `qmsla result {job_id}` finds it.")


def cost(work: Compiled | Batch) -> str:
    """Return one line on the size of a program or a bundle."""
    if isinstance(work, Compiled):
        manifest = work.manifest
        return (
            f"{manifest.expression}: {manifest.named_qubits} qubits, {manifest.two_qubit_gates:,} "
            f"two-qubit gates, scale {manifest.scale:.6g}."
        ) + f" Simplifying removed {manifest.removed} from its circuits." * bool(manifest.removed)
    manifests = [member.manifest for member in work.plan.members]
    widest = max((manifest.named_qubits for manifest in manifests), default=0)
    longest = max((manifest.two_qubit_gates for manifest in manifests), default=0)
    count = "1 program of" if len(manifests) == 1 else f"{len(manifests)} programs of up to"
    return f"{work.plan.expression}: {count} {widest} qubits and {longest:,} two-qubit gates."


def summary(work: Compiled | Batch) -> str:
    """Return the cost, and the error to expect."""
    text = cost(work)
    if isinstance(work, Batch):
        plan, before = work.plan, "" if work.plan.root == 1 else " before the root"
        if any(quantity.formula and not any(quantity.weights) for quantity in plan.quantities):
            return f"{text} The error of their {plan.shots:,} shots depends on the values."
        if any(quantity.formula for quantity in plan.quantities):
            before = ", by a local simulation that also shared them out"
        return f"{text} Their {plan.shots:,} shots give about ±{planned_error(plan):.2g}{before}."
    manifest = work.manifest
    if not manifest.scale:
        return f"{text} It is exactly 0, because a factor is zero or the terms cancel."
    if manifest.encoding_error:
        text += f" The tolerance adds at most {manifest.encoding_error:.2g}."
    if sampled_test(manifest) and manifest.outputs:
        error = planned_error(Batch.of(work, DEFAULT_SHOTS).plan)
        text += f" {DEFAULT_SHOTS:,} shots give about ±{error:.2g}."
    return text


def show_forecast(order: Order) -> None:
    """Say what a run on a target will take, before anything is sent."""
    for line in forecast_lines(forecast(order), rooted=order.batch.plan.root != 1):
        note(line)


def forecast_lines(figures: Forecast, *, rooted: bool) -> list[str]:
    most = f"{figures.programs} programs, at most " if figures.programs > 1 else ""
    size = figures.largest_value
    bound = "" if size is None else f", on a value of at most {size:.3g} in size"
    unrouted = ", before routing on the device adds more"
    rows = [
        ("size", f"{most}{figures.qubits} qubits and {figures.gates:,} gates"),
        ("two-qubit", f"{figures.two_qubit_gates:,} gates{'' if figures.routed else unrouted}"),
        ("shots", f"{figures.shots:,} in {figures.jobs:,} job{'s' * (figures.jobs != 1)}"),
        ("error", f"about ±{figures.stderr:.2g}{' before the root' * rooted} without noise{bound}"),
    ]
    if figures.signal is not None:
        rows.append(("signal", in_words(figures.signal)))
    rows.append(("cost", figures.cost or "not known in advance: see the provider's prices"))
    return [f"{figures.expression} on {figures.target}", *(f"  {a:<10} {b}" for a, b in rows)]
