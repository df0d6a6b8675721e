"""How a routed file remembers the program that it came from."""

from __future__ import annotations

import base64
import hashlib
import zlib
from typing import Any

import numpy as np

from qmsla_qir.circuit.gates import CX, CZ, MEASURE, RESET, Circuit
from qmsla_qir.errors import QmslaError
from qmsla_qir.limits import check_limit
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.manifest import Manifest

_GATE = np.dtype([("kind", "u1"), ("target", "<i4"), ("control", "<i4"), ("angle", "<f8")])


def file_manifest(program: Compiled) -> dict[str, Any]:
    """Return the manifest as a file holds it: with the source, if the program has one."""
    source = program.source
    stored = program.manifest.to_json(newest=source is not None)
    if source is None:
        return stored
    packed = base64.b64encode(zlib.compress(_packed(source.circuit), 1)).decode()
    facts = {"manifest": source.manifest.to_json(), "size": len(source.circuit), "gates": packed}
    return {**stored, "source": {**facts, "digest": _digest(program.circuit)}}


def source_in(stored: Any, where: str, routed: Circuit) -> Compiled | None:
    """Return the source in a file's manifest, unless the file's own gates were edited since."""
    try:
        found = stored["source"]
        if found["digest"] != _digest(routed):
            return None
        manifest = Manifest.from_json(found["manifest"], where)
        check_limit("gates", found["size"], f"{where} comes from {{}} gates")
        most = found["size"] * _GATE.itemsize + 1
        gates = np.frombuffer(
            zlib.decompressobj().decompress(base64.b64decode(found["gates"]), most), _GATE
        )
        circuit = Circuit.of(manifest.qubits, *(gates[name].copy() for name in _GATE.names or ()))
        if len(circuit) != found["size"] or not _is_sound(circuit, manifest):
            raise ValueError("impossible gates")
    except QmslaError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError, zlib.error) as error:
        raise QmslaError(f"The manifest of {where} is damaged ({error}). Emit it again.") from error
    return Compiled(manifest, circuit)


def _is_sound(circuit: Circuit, manifest: Manifest) -> bool:
    kind, target, control = circuit.kind, circuit.target, circuit.control
    below = np.select(
        [kind == MEASURE, np.isin(kind, (CX, CZ))], [manifest.num_bits, manifest.qubits]
    )
    wires = (target >= 0) & (target < manifest.qubits) & (control < below)
    return bool(
        np.all(
            wires & ((control >= 0) == (below > 0)) & (kind <= RESET) & np.isfinite(circuit.angle)
        )
    )


def _packed(circuit: Circuit) -> bytes:
    columns = circuit.kind, circuit.target, circuit.control, circuit.angle + 0.0  # no negative zero
    return bytes(np.rec.fromarrays(list(columns), dtype=_GATE).tobytes())


def _digest(circuit: Circuit) -> str:
    return hashlib.sha256(_packed(circuit)).hexdigest()
