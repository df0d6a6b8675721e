"""Counting an OpenQASM program's gates, and then writing them out."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from qmsla_qir.limits import check_limit
from qmsla_qir.read.circuits.qasm_gates import Builtin, Step, controlled, inverted, raised
from qmsla_qir.read.circuits.qasm_program import Call, Command, Loop, Node, QasmFile, Scope
from qmsla_qir.read.circuits.qasm_syntax import QasmError
from qmsla_qir.read.circuits.unitary import Unitary
from qmsla_qir.read.source import counted, quote


@contextmanager
def at_line(line: int) -> Iterator[None]:
    """Give a line to the faults that have none."""
    try:
        yield
    except QasmError as error:
        error.line = error.line or line
        raise


def count_steps(program: QasmFile, nodes: list[Node], scope: Scope) -> int:
    """Return how many steps the nodes expand to, taking a loop's middle turn for every turn."""
    total = 0
    for node in nodes:
        with at_line(node.line):
            if isinstance(node, Loop):
                values = program.indices(node.values, scope)
                if values:
                    inner = ChainMap({node.variable: values[len(values) // 2]}, scope)
                    total += len(values) * max(1, count_steps(program, node.body, inner))
            else:
                width = max((len(program.qubits(text, scope)) for text in node.operands), default=1)
                total += width * (_call_size(program, node, scope) if isinstance(node, Call) else 1)
    return total


def _call_size(program: QasmFile, call: Call, scope: Scope) -> int:
    size = call.gate.size
    for name, argument in call.modifiers:
        if name == "pow" and _repeats(call, exponent := program.number(argument, scope)):
            size *= max(1, abs(int(exponent)))
    return size


def _repeats(call: Call, exponent: float) -> bool:
    """Whether a power is written out, as all whole ones are but high ones of a standard gate."""
    return exponent == int(exponent) and (abs(exponent) <= 4 or not isinstance(call.gate, Builtin))


class Expansion:
    """Writes out a program in standard gates, and stops if the count proves to have been low."""

    def __init__(self, program: QasmFile, unitary: Unitary) -> None:
        self._program = program
        self._unitary = unitary
        self._steps = 0

    def run(self, nodes: list[Node], scope: Scope) -> None:
        """Add the nodes to the circuit."""
        for node, inner in self._unrolled(nodes, scope):
            with at_line(node.line):
                if isinstance(node, Command):
                    self._command(node, inner)
                else:
                    for gate, qubits in self._broadcast(node, inner):
                        self._unitary.gate(gate, qubits, f"line {node.line}")

    def _spend(self, steps: int) -> None:
        self._steps += steps
        check_limit("gates", self._steps, self._program.source.name + " has at least {} gates")

    def _unrolled(self, nodes: list[Node], scope: Scope) -> Iterator[tuple[Call | Command, Scope]]:
        for node in nodes:
            if not isinstance(node, Loop):
                yield node, scope
            elif node.body:
                steps = count_steps(self._program, [node], scope)
                check_limit("gates", steps, self._program.source.name + " has a loop of {} gates")
                for value in self._program.indices(node.values, scope):
                    yield from self._unrolled(node.body, ChainMap({node.variable: value}, scope))

    def _command(self, command: Command, scope: Scope) -> None:
        if command.name in ("barrier", "delay"):
            self._unitary.drop(command.name)
            return
        act = self._unitary.measure if command.name == "measure" else self._unitary.reset
        for operand in command.operands:
            act(self._program.qubits(operand, scope), f"line {command.line}")

    def _body(self, nodes: list[Node], scope: Scope) -> Iterator[Step]:
        for node, inner in self._unrolled(nodes, scope):
            if isinstance(node, Call):
                with at_line(node.line):
                    yield from self._broadcast(node, inner)

    def _broadcast(self, call: Call, scope: Scope) -> Iterator[Step]:
        operands = [self._program.qubits(text, scope) for text in call.operands]
        widths = {len(operand) for operand in operands} - {1}
        if len(widths) > 1:
            raise QasmError("the registers in this call differ in size. Give single qubits.")
        for turn in range(widths.pop() if widths else 1):
            qubits = [operand[turn % len(operand)] for operand in operands]
            if len(set(qubits)) < len(qubits):
                raise QasmError(f"{quote(call.name)} gets one qubit twice. Correct the operands.")
            yield from self._modified(call, call.modifiers, qubits, scope)

    def _modified(
        self, call: Call, modifiers: list[tuple[str, str]], qubits: Sequence[int], scope: Scope
    ) -> Iterator[Step] | list[Step]:
        if not modifiers:
            return self._plain(call, qubits, scope)
        (name, argument), inner = modifiers[0], modifiers[1:]
        number = self._program.number(argument, scope, whole=name != "pow")
        if name.endswith("ctrl"):
            if not 0 < number <= len(qubits):
                raise QasmError(f"{name}({number}) does not fit the operands. Correct it.")
            steps = list(self._modified(call, inner, qubits[number:], scope))
            return controlled(steps, qubits[:number], negated=name == "negctrl")
        steps = list(self._modified(call, inner, qubits, scope))
        if name == "inv":
            return inverted(steps)
        repeat = _repeats(call, number)
        self._spend(len(steps) * max(0, abs(int(number)) - 1) * repeat)
        return raised(steps, number, qubits, repeat=repeat) if steps else []

    def _plain(
        self, call: Call, qubits: Sequence[int], scope: Scope
    ) -> Iterator[Step] | list[Step]:
        gate = call.gate
        if gate.qubits not in (0, len(qubits)):
            wanted = counted(gate.qubits, "qubit")
            raise QasmError(f"{quote(call.name)} acts on {wanted}, not {len(qubits)}. Correct it.")
        self._spend(1)
        angles = [float(self._program.number(text, scope)) for text in call.arguments]
        if isinstance(gate, Builtin):
            return [(gate.build(*angles), qubits if gate.qubits else ())]
        return self._body(
            gate.body,
            gate_scope(self._program, gate.parameter_names, angles, gate.qubit_names, qubits),
        )


def gate_scope(
    program: QasmFile,
    parameter_names: list[str],
    angles: Sequence[float],
    qubit_names: list[str],
    qubits: Sequence[int],
) -> Scope:
    """Return what a gate's body sees: its own angles and qubits, and the file's constants."""
    own: dict[str, object] = dict(zip(parameter_names, angles, strict=True))
    own |= {name: [qubit] for name, qubit in zip(qubit_names, qubits, strict=True)}
    return ChainMap(own, program.constants)
