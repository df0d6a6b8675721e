"""Between Qiskit's circuits and matrix states: what every pass of the algebra shares."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Number
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass, TranspilerError

from qmsla_passes.gates import MatrixStateGate
from qmsla_qir import MatrixState, Program, QmslaError, from_circuit
from qmsla_qir.algebra.state import as_expression

_LAST = "qmsla_last_state"  # in the property set: the last result, and the circuit made of it


@contextmanager
def transpiler_errors(who: str) -> Iterator[None]:
    """Report bad input as Qiskit does."""
    try:
        yield
    except QmslaError as error:
        raise TranspilerError(f"{who}: {error}") from error


def read_state(circuit: QuantumCircuit, name: str = "circuit") -> MatrixState:
    """Return the matrix that a circuit with registers `row` and `col` prepares."""
    names = [register.name for register in circuit.qregs]
    if circuit.metadata.get("qmsla", {}).get("test", "state") != "state":
        raise QmslaError(
            f"{name} is a finished test of a trace, not a matrix state. "
            "Apply this pass to the factors, before HadamardTest."
        )
    if not ({"row", "col"} & {*names} or names == ["flag"]) or circuit.layout is not None:
        raise QmslaError(
            f"{name} has the registers {names}, but a matrix state needs 'row' and 'col' (a vector "
            "needs one), and no layout. Build it on QuantumRegister(n, 'row') and "
            "QuantumRegister(m, 'col'), or with qmsla.encode(A).to_qiskit(), and transpile it last."
        )
    return from_circuit(circuit, name=name)


def operands(given: Sequence[Any]) -> list[MatrixState]:
    """Return the states of a pass's other matrices, given one by one or as one list."""
    if len(given) == 1 and isinstance(given[0], list | tuple) and not _is_table(given[0]):
        given = given[0]
    made: dict[int, MatrixState] = {}
    for number, item in enumerate(given, 1):
        if id(item) not in made:
            made[id(item)] = operand(item, f"operand{number}")
    return [made[id(item)] for item in given]


def _is_table(items: Sequence[Any]) -> bool:
    """Whether a list is itself a vector or a matrix, rather than a list of matrices."""
    first = next(iter(items), None)
    if isinstance(first, list | tuple):
        first = next(iter(first), None)
    return isinstance(first, Number)


def operand(item: Any, name: str = "operand") -> MatrixState:
    """Return the state of an array, a state, a gate of ours or a circuit."""
    if isinstance(item, QuantumCircuit):
        return read_state(item, name)
    if isinstance(item, MatrixStateGate):
        if item._inverted:
            raise QmslaError(
                f"{name} is an inverse gate, not a matrix state. Give the gate itself."
            )
        return (
            from_circuit(item.definition, name=name) if item.params else MatrixState(item._matrix)
        )
    return MatrixState(as_expression(item, name))


class _AnyArguments(type(TransformationPass)):  # type: ignore[misc]
    """Qiskit's metaclass compares and hashes a pass's arguments, which fails on an array."""

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        with transpiler_errors(cls.__name__):
            return type.__call__(cls, *args, **kwargs)


class StatePass(TransformationPass, metaclass=_AnyArguments):  # type: ignore[misc]
    """Replaces the circuit by `operation(its matrix, *arguments, **options)`.

    A pass that follows one of ours directly takes over its lazy state, so a chain costs the same
    gates as the same calls in `qmsla_qir`.
    """

    __hash__ = object.__hash__

    def __init__(
        self, operation: Callable[..., MatrixState | Program], *arguments: Any, **options: Any
    ) -> None:
        super().__init__()
        self._operation, self._arguments, self._options = operation, arguments, options

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        with transpiler_errors(self.name()):
            result = self._operation(self._input(dag), *self._arguments, **self._options)
            circuit = result.to_qiskit()
        circuit.name, circuit.metadata = dag.name, {**dag.metadata, **circuit.metadata}
        if isinstance(result, MatrixState):
            self.property_set[_LAST] = result, circuit
        return circuit_to_dag(circuit, copy_operations=False)

    def _input(self, dag: DAGCircuit) -> Any:
        if self.property_set[_LAST]:
            state, circuit = self.property_set[_LAST]
            same = dag.metadata.get("qmsla") == {"shape": list(state.shape), "scale": state.scale}
            if same and dag.structurally_equal(circuit_to_dag(circuit, copy_operations=False)):
                return state
        return read_state(circuit_of(dag, self.property_set))


def circuit_of(dag: DAGCircuit, property_set: Any) -> QuantumCircuit:
    """Return the circuit, unless an earlier pass has moved its qubits out of their registers."""
    if property_set["layout"] or property_set["virtual_permutation_layout"]:
        raise QmslaError(
            "An earlier pass has permuted or laid out the qubits. "
            "Put this pass before it, as in the `pre_init` stage."
        )
    return dag_to_circuit(dag, copy_operations=False)
