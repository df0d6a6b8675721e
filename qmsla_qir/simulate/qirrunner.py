"""The QIR Alliance's simulator, fed the QIR that we emit. It runs every shot from the start."""

from __future__ import annotations

from collections import Counter

from qmsla_qir.devices.fit import in_plain_gates
from qmsla_qir.devices.targets import QirDialect
from qmsla_qir.formats.qir import qir_text
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.tally import Tally, tally
from qmsla_qir.simulate.shots import ShotSimulator


class QirBackend(ShotSimulator):
    name = "qir"

    def seconds(self, program: Compiled, shots: int) -> float:
        each = 1e-5 + program.size * (2e-7 + 1.5e-8 * 2**program.qubits_in_use)
        return float(shots * each + 2e-5 * program.size)

    def run(self, program: Compiled, shots: int, seed: int) -> Tally:
        import qirrunner

        module = "".join(qir_text(in_plain_gates(program), QirDialect(opaque=True))).encode()
        log, counts = list[object](), Counter[int]()
        qirrunner.run_bytes(module, shots=shots, rng_seed=seed, output_fn=log.append)
        for shot in "".join(map(str, log)).split("START")[1:]:
            bits = [record[0] for record in shot.split("OUTPUT\tRESULT\t")[1:]]
            counts[int("".join(reversed(bits)), 2)] += 1
        return tally(program.manifest, counts)
