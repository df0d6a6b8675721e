"""qmsla targets."""

from __future__ import annotations

from typing import Any

import click

from qmsla_qir.cli.command import Command, say, say_json, table
from qmsla_qir.cli.options import json_option
from qmsla_qir.devices.targets import TARGETS, Target


@click.command(cls=Command)
@json_option
def targets(as_json: bool) -> None:
    """List the names that --target takes, with their formats and limits.

    \b
    Example:
      qmsla targets
    """
    listed = [_facts(target) for target in TARGETS]
    if as_json:
        say_json({"targets": listed})
        return
    rows = [["target", "format", "qubits", "shots a job", "reset", "what it is"]]
    for facts in listed:
        limits = [f"{facts[key]:,}" if facts[key] else "-" for key in ("qubits", "shots")]
        written = f"{facts['format']} {facts['profile'] or ''}"
        reset = "yes" if facts["can_reset"] else "no"
        rows.append([facts["name"], written, *limits, reset, facts["description"]])
    for line in table(rows):
        say(line)


def _facts(target: Target) -> dict[str, Any]:
    plain = "name description provider format formats qubits shots can_reset simulator"
    facts = {key: getattr(target, key) for key in (*plain.split(), "two_qubit_error")}
    is_qir = target.format == "qir"
    profile = "adaptive" if target.qir.adaptive else "base"
    pointers = "opaque" if target.qir.opaque else "typed"
    return {
        **facts,
        "profile": profile if is_qir else None,
        "pointers": pointers if is_qir else None,
        "cx": target.qir.cx if is_qir else target.qasm.cx,
    }
