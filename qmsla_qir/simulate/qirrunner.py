"""The QIR Alliance's simulator, fed the QIR that we emit. It runs every shot from the start."""

from __future__ import annotations

from collections import Counter

import numpy as np

from qmsla_qir.devices.fit import in_plain_gates
from qmsla_qir.devices.targets import QirDialect
from qmsla_qir.formats.qir import qir_text
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.tally import Tally, tally
from qmsla_qir.progress import tracked
from qmsla_qir.simulate.aer import active_qubits

_SHOTS_AT_ONCE = 1000


class QirBackend:
    name = "qir"

    def seconds(self, program: Compiled, shots: int) -> float:
        """Return a rough time, from rates measured on two cores."""
        states = 2 ** active_qubits(program, self.name)
        return float(shots * (1e-5 + program.size * (2e-7 + 1.5e-8 * states)))

    def sample(self, program: Compiled, shots: int, random: np.random.Generator) -> Tally:
        import qirrunner

        program = in_plain_gates(program)
        module = "".join(qir_text(program, QirDialect(opaque=True))).encode()
        counts = Counter[int]()
        for done in tracked(range(0, shots, _SHOTS_AT_ONCE), "Sampling"):
            log: list[object] = []
            size, seed = min(_SHOTS_AT_ONCE, shots - done), int(random.integers(2**62))
            qirrunner.run_bytes(module, shots=size, rng_seed=seed, output_fn=log.append)
            for shot in "".join(map(str, log)).split("START")[1:]:
                bits = [record[0] for record in shot.split("OUTPUT\tRESULT\t")[1:]]
                counts[int("".join(reversed(bits)), 2)] += 1
        return tally(program.manifest, counts)
