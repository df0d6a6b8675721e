"""Fitting a program to a target, or refusing it with the reason."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from qmsla_qir.circuit.gates import MEASURE, join
from qmsla_qir.circuit.qiskit_io import from_qiskit
from qmsla_qir.devices.targets import Target, target_of
from qmsla_qir.errors import QmslaError
from qmsla_qir.program.assemble import phase_gate
from qmsla_qir.program.coins import with_partners
from qmsla_qir.program.compiled import Compiled


def for_target(program: Compiled, target: Target, device: Any = None) -> Compiled:
    """Return the program as this target takes it.

    `device` is the Qiskit backend of an IBM target, by default the fake device of that name. A
    program that is fitted to the target already, and that `device` takes, is returned as it is.
    """
    program.check_bound()
    same = program.manifest.target == target.name
    if target.provider == "ibm":
        return program if same and device is None else _for_device(program, target, device)
    fitted = _in_order(program, target.can_reset)
    _check(fitted, target.name, target.qubits, target.can_reset)
    return program if same else _named(fitted, target)


def _for_device(program: Compiled, target: Target, device: Any) -> Compiled:
    from qmsla_qir.devices.native import fake_device, foreign_gate, on_device

    device = fake_device(target.name) if device is None else device
    if _is_routed(program) and foreign_gate(program.circuit, device) is None:
        return program if program.manifest.target == target.name else _named(program, target)
    can_reset = "reset" in device.operation_names
    program = _in_order(program, can_reset)
    _check(program, target.name, device.num_qubits, can_reset)
    return _named(on_device(program, device), target)


def _named(program: Compiled, target: Target) -> Compiled:
    return program.described(replace(program.manifest, target=target.name))


def _is_routed(program: Compiled) -> bool:
    return target_of(program.manifest.target).provider == "ibm" or program.circuit.has_device_gates


def in_plain_gates(program: Compiled) -> Compiled:
    """Return the program without `sx` and `ecr`, which few consumers but IBM's know."""
    if not program.circuit.has_device_gates:
        return program
    bits = {"c": program.manifest.num_bits or 1}
    circuit = from_qiskit(program.circuit.to_qiskit(outputs=bits), measured=True)
    phase = phase_gate(0.0 if program.manifest.outputs else circuit.phase)
    circuit = join(circuit.num_qubits, [phase, circuit[:]])
    manifest = program.manifest.of_gates(circuit, program.manifest.registers)
    return Compiled(manifest, circuit, source=program.source)


def _in_order(program: Compiled, can_reset: bool) -> Compiled:
    """Return the program in plain gates, with no spare qubits, and its bits in its qubits' order.

    The compiler makes it so, and routing undoes it. Braket reports qubits, and not bits.
    """
    source = program.source or program
    program = in_plain_gates(source if can_reset else with_partners(source))
    circuit, manifest = program.circuit, program.manifest
    measures = circuit[circuit.kind == MEASURE]
    measured = [] if program.needs_reset else measures.target[np.argsort(measures.control)].tolist()
    named = [wire for register in manifest.registers for wire in register.qubits]
    order = list(dict.fromkeys(measured + named + circuit.busy_qubits()))
    if order == list(range(circuit.num_qubits)):
        return program
    wires = np.zeros(circuit.num_qubits, int)
    wires[order] = range(len(order))
    registers = tuple(
        replace(register, qubits=tuple(wires[list(register.qubits)].tolist()))
        for register in manifest.registers
    )
    circuit = circuit.on(wires, len(order))
    source_if_any = source if manifest.blocks and not manifest.repeated else None
    return Compiled(manifest.of_gates(circuit, registers), circuit, source=source_if_any)


def _check(program: Compiled, name: str, qubits: int | None, can_reset: bool) -> None:
    manifest = program.manifest
    if not can_reset and program.needs_reset:
        raise QmslaError(
            f"The program measures and resets qubits as it goes, which {name} cannot do. "
            "Leave out --reuse-qubits, or choose a target that can reset: see `qmsla targets`."
        )
    if qubits is not None and manifest.qubits > qubits:
        reuse = can_reset and len(manifest.factors) > 4 and not program.needs_reset
        raise QmslaError(
            f"The program needs {manifest.qubits} qubits, but {name} has {qubits}. "
            f"{'Try --reuse-qubits, or use' if reuse else 'Use'} smaller matrices or a larger "
            "target: see `qmsla targets`."
        )
