"""qmsla inspect."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import click

from qmsla_qir.api.program import fitted, fitted_batch
from qmsla_qir.api.running import as_batch
from qmsla_qir.cli.command import Command, say, say_json, table
from qmsla_qir.cli.compare import show_tests
from qmsla_qir.cli.options import (
    Sweep,
    budget_options,
    compile_options,
    input_arguments,
    json_option,
    sweep_option,
    target_option,
)
from qmsla_qir.cli.reading import Reading, reading_options
from qmsla_qir.cli.report import summary
from qmsla_qir.cli.work import get_work
from qmsla_qir.draw.canvas import PICTURES, check_picture_name, save_figure
from qmsla_qir.draw.circuits import ring_figure
from qmsla_qir.draw.diagram import diagram, text_lines
from qmsla_qir.errors import QmslaError
from qmsla_qir.estimate.plan import Budget, planned_error
from qmsla_qir.estimate.resources import estimate_resources, resource_lines
from qmsla_qir.program.bundle import Batch
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.readouts.compile import sampled_test
from qmsla_qir.rings.options import Options


@click.command(cls=Command)
@input_arguments
@sweep_option
@click.option("--draw", is_flag=True, help="Draw the ring, in the terminal or into -o FILE.")
@click.option(
    "-o", "--output", type=click.Path(), metavar="FILE", help="The picture: .svg or .png."
)
@click.option("--tests", is_flag=True, help="Compare every test that applies, side by side.")
@click.option("--resources", is_flag=True, help="Estimate the fault-tolerant cost, with QDK.")
@target_option
@budget_options
@compile_options
@json_option
@reading_options
def inspect(
    inputs: Sequence[str],
    expression: str | None,
    sweep: Sweep,
    draw: bool,
    output: str | None,
    tests: bool,
    resources: bool,
    target: str | None,
    budget: Budget,
    options: Options,
    as_json: bool,
    reading: Reading,
) -> None:
    """Show a program's registers, cost and scale, and the error to expect.

    \b
    Examples:
      qmsla inspect trace.ll
      qmsla inspect -e 'tr(A.H A A.H A)' A=A.csv --tests
      qmsla inspect A.csv B.csv --draw -o ring.svg
    """
    pictures = [path for path in inputs if draw and path.lower().endswith(PICTURES)]
    if pictures and output is None:  # as in --draw ring.svg
        inputs, output = [path for path in inputs if path != pictures[0]], pictures[0]
    if output is not None:
        check_picture_name(output)
    found = get_work(inputs, expression, reading, options, sweep=sweep)
    if tests:
        return show_tests(found.trace, budget, target, as_json)
    found.advise()
    work = found.program
    if (
        budget.method != "sample"
        or budget.corrects_noise
        or (isinstance(work, Batch) and work.is_open)
    ):
        work = as_batch(work, budget)
    if isinstance(work, Compiled):
        work = shown = fitted(work, target)
        facts = _program_facts(work, budget)
        lines = list(_program_lines(facts))
    else:
        work = fitted_batch(work, target)
        facts, lines = _bundle_facts(work), list(_bundle_lines(work))
        if draw or output or resources:
            if not work.programs:
                raise QmslaError("This bundle needs no circuit, so there is none to look at.")
            shown = max(work.programs, key=lambda program: program.manifest.two_qubit_gates)
            lines += ["", f"Its largest program computes {shown.manifest.expression}."]
    if resources:
        facts["resources"] = estimate_resources(shown)
        lines += ["", *table(resource_lines(facts["resources"]))]
    if output is not None:
        save_figure(ring_figure(shown), output)
    elif draw:
        facts["drawing"] = list(text_lines(diagram(shown)))
        lines += ["", *facts["drawing"]]
    if as_json:
        say_json(facts)
    else:
        for line in lines:
            say(line)
    return None


def _program_facts(program: Compiled, budget: Budget) -> dict[str, Any]:
    manifest, circuit = program.manifest, program.circuit
    facts = {
        **manifest.to_json(),
        "gates": len(circuit),
        "two_qubit_depth": circuit.two_qubit_depth(),
    }
    if sampled_test(manifest) and manifest.outputs:
        plan = as_batch(program, budget).plan
        facts.update(shots=plan.shots, expected_stderr=planned_error(plan))
    return facts


def _bundle_facts(batch: Batch) -> dict[str, Any]:
    plan = batch.plan
    gates = sum(member.shots * member.manifest.two_qubit_gates for member in plan.members)
    totals = {"shots": plan.shots, "two_qubit_gates": gates, "expected_stderr": planned_error(plan)}
    return {**plan.to_json(), **totals}


def _program_lines(facts: Mapping[str, Any]) -> Iterator[str]:
    part = f", {facts['part']} part{'s' * (facts['part'] == 'both')}" if facts["part"] else ""
    rows = [
        ("computes", facts["expression"]),
        (
            "test",
            facts["test"] + part + (f", tilt {facts['tilt']:g}" if facts["tilt"] != 0.5 else ""),
        ),
        ("qubits", facts["qubits"]),
        ("gates", f"{facts['gates']:,}"),
        ("two-qubit gates", f"{facts['two_qubit_gates']:,}, at depth {facts['two_qubit_depth']:,}"),
        ("scale", f"{facts['scale']:.6g}"),
    ]
    if facts.get("removed"):
        rows.append(("simplifying removed", facts["removed"]))
    if facts["target"]:
        rows.append(("target", facts["target"]))
    if facts["encoding_error"]:
        rows.append(("tolerance adds", f"at most {facts['encoding_error']:.3g}"))
    if "shots" in facts:
        rows.append(
            ("error to expect", f"±{facts['expected_stderr']:.2g} from {facts['shots']:,} shots")
        )
    yield from table(rows)
    yield ""
    registers = [(r["name"], r["role"], _spans(r["qubits"])) for r in facts["registers"]]
    yield from table([("register", "role", "qubits"), *registers])
    factors = [
        (f["name"], "{}×{}".format(*f["shape"]), f["role"], f["encoder"], sum(f["blocks"]))
        for f in facts["factors"]
    ]
    if factors:
        yield ""
        yield from table([("factor", "shape", "role", "encoder", "gates"), *factors])


def _bundle_lines(batch: Batch) -> Iterator[str]:
    yield summary(batch)
    yield ""
    rows = [
        (
            number,
            m.expression,
            m.test,
            m.qubits,
            f"{m.two_qubit_gates:,}",
            f"{m.scale:.3g}",
            f"{shots:,}",
        )
        for number, (m, shots, *_) in enumerate(batch.plan.members)
    ]
    yield from table(
        [("program", "computes", "test", "qubits", "two-qubit gates", "scale", "shots"), *rows]
    )


def _spans(qubits: Sequence[int]) -> str:
    in_order = len(qubits) > 2 and list(qubits) == list(range(qubits[0], qubits[-1] + 1))
    return f"{qubits[0]}–{qubits[-1]}" if in_order else ", ".join(map(str, qubits))
