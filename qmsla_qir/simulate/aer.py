"""Qiskit Aer: the whole state vector, with or without noise."""

from __future__ import annotations

from typing import Any

import numpy as np

from qmsla_qir.arguments import converted
from qmsla_qir.errors import QmslaError
from qmsla_qir.limits import check_limit
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.tally import Tally, tally
from qmsla_qir.progress import tracked

_SHOTS_AT_ONCE = 10**6


def active_qubits(program: Compiled, backend: str) -> int:
    """Return how many qubits are in use, if a state vector may be that wide."""
    width = program.qubits_in_use
    found = f"The {backend} backend would need a state of {{}} qubits"
    check_limit("simulated_qubits", width, found, "Use --backend ring")
    return width


class AerBackend:
    """`noise` is a depolarising error for each two-qubit gate, or an Aer `NoiseModel`."""

    def __init__(self, noise: Any = None, name: str = "aer") -> None:
        if not (noise is None or hasattr(noise, "is_ideal")):
            noise = converted("noise", "float", noise)
            if not 0 <= noise <= 1:
                raise QmslaError(f"The noise cannot be {noise}. Give a probability, such as 0.003.")
        self._noise, self.name = noise, name

    def seconds(self, program: Compiled, shots: int) -> float:
        """Return a rough time, from rates measured on two cores."""
        states = 2 ** active_qubits(program, self.name)
        passes = -(-shots // _SHOTS_AT_ONCE)
        if program.needs_reset or (self._noise and states > 2**13):
            passes = shots
        elif self._noise:  # shot by shot or as a density matrix, whichever is sooner
            passes = min(shots, passes * states)
        return float(passes * program.size * (1e-6 + 2e-9 * states) + 2e-6 * shots)

    def sample(self, program: Compiled, shots: int, random: np.random.Generator) -> Tally:
        from qiskit_aer import AerSimulator

        active_qubits(program, self.name)
        simulator, circuit = AerSimulator(noise_model=self._model()), program.to_qiskit()
        circuit.metadata, total = {}, Tally()
        for done in tracked(range(0, shots, _SHOTS_AT_ONCE), "Sampling"):
            size, seed = min(_SHOTS_AT_ONCE, shots - done), int(random.integers(2**31))
            result = simulator.run(circuit, shots=size, seed_simulator=seed).result()
            if not result.success:
                raise QmslaError(f"Aer failed: {result.status}. Try --backend ring.")
            counts = result.get_counts().items()
            total += tally(program.manifest, {int(k.replace(" ", ""), 2): n for k, n in counts})
        return total

    def _model(self) -> Any:
        if not isinstance(self._noise, float | int):
            return self._noise
        from qiskit_aer.noise import NoiseModel, depolarizing_error

        model = NoiseModel()
        model.add_all_qubit_quantum_error(depolarizing_error(self._noise, 2), ["cx", "cz", "ecr"])
        return model
