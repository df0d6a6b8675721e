"""IBM's devices and their local fakes, through the Sampler. A tag of ours finds a job again."""

from __future__ import annotations

import io
import json
import os
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from qmsla_qir.errors import QmslaError, import_extra
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.providers.provider import Status, guarded, reason, scrubbed
from qmsla_qir.providers.records import Part

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_CURE = (
    "Set QISKIT_IBM_TOKEN to your API key, or save it once with "
    "QiskitRuntimeService.save_account(token=...). fake_torino needs no account."
)
_STATES = {
    "INITIALIZING": "waiting",
    "QUEUED": "waiting",
    "DONE": "done",
    "ERROR": "failed",
    "CANCELLED": "cancelled",
}


def simulate(device: Any, program: Compiled, shots: int, seed: int) -> str:
    """Return the counts of a run on a fake device, as JSON."""
    from qiskit_ibm_runtime import Sampler

    with guarded(f"The simulation of {device.name} failed", "Try --backend ring."):
        sampler = Sampler(device, {"simulator": {"seed_simulator": seed}})
        return _counts(sampler.run([_circuit(program)], shots=shots).result())


def _circuit(program: Compiled) -> QuantumCircuit:
    circuit = program.to_qiskit()
    circuit.metadata = {}
    return circuit


def _counts(result: Any) -> str:
    """Return Qiskit's counts as JSON: the first bit of the first register comes last."""
    return json.dumps(result[0].join_data().get_counts())


class _Verbatim:
    """A decoder for the SDK that leaves results as they arrived."""

    @staticmethod
    def is_applicable(data: str) -> bool:
        return False


class IbmProvider:
    """A device, under the account that the SDK's settings name."""

    source: ClassVar[str] = "qiskit"

    def __init__(self, target: str, place: str | None = None) -> None:
        self._target, self._place = target, place
        self._sdk = import_extra("qiskit_ibm_runtime", "ibm", target)
        service, saved = self._sdk.QiskitRuntimeService, Path.home() / ".qiskit/qiskit-ibm.json"
        with guarded(f"Cannot read {saved}", _CURE):
            accounts = service.saved_accounts(filename=str(saved)) if saved.is_file() else {}
        if not (accounts or os.environ.get("QISKIT_IBM_TOKEN")):
            raise QmslaError(f"{target} needs an IBM Quantum account, and none is set. {_CURE}")
        self._secrets = [account.get("token") for account in accounts.values()]
        with self._asking("open the account", _CURE):
            self._service = service(filename=str(saved), instance=place)

    def _asking(self, action: str, cure: str = "") -> AbstractContextManager[None]:
        return guarded(f"IBM Quantum could not {action}", cure, self._secrets)

    @property
    def place(self) -> str:
        return self._place or str(self._backend._instance)

    @cached_property
    def _backend(self) -> Any:
        with self._asking(f"find {self._target}", "Choose a device that your instance offers."):
            backend = self._service.backend(self._target)
            _never_repeat_posts(backend._api_client._session)
        return backend

    def device(self) -> Any:
        return self._backend

    def payload(self, program: Compiled) -> bytes:
        from qiskit import qpy

        stream = io.BytesIO()
        qpy.dump(_circuit(program), stream)
        return stream.getvalue()

    def send(self, name: str, part: Part, payload: bytes) -> Status:
        from qiskit import qpy

        with self._asking("take the job"):
            options = {"environment": {"job_tags": [name, part.key]}}
            sampler = self._sdk.Sampler(self._backend, options)
            job = sampler.run(qpy.load(io.BytesIO(payload)), shots=part.shots)
            return Status(job.job_id(), "waiting")

    def look(self, name: str, parts: Sequence[Part]) -> list[Status | None]:
        with self._asking("say how the job stands"):
            return [self._status(part) for part in parts]

    def _status(self, part: Part) -> Status | None:
        from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound

        job = None
        if part.id is None:
            found = self._service.jobs(job_tags=[part.key], instance=self.place)
            job = next((job for job in found if part.key in (job.tags or ())), None)
        else:
            with suppress(RuntimeJobNotFound):
                job = self._service.job(part.id)
        if job is None:
            return None
        state = _STATES.get(job.status(), "running")
        detail = reason(job.error_message() or "", self._secrets) if state == "failed" else None
        return Status(job.job_id(), state, detail)

    def download(self, job_id: str) -> str:
        with self._asking("hand over the results"):
            job = self._service.job(job_id)
            with suppress(Exception):
                return _counts(job.result())
            return scrubbed(job.result(decoder=_Verbatim) or "", self._secrets)

    def cancel(self, job_id: str) -> None:
        with self._asking("cancel the job"):
            self._service.job(job_id).cancel()


def _never_repeat_posts(session: Any) -> None:
    """The SDK repeats a POST after a 5xx reply. If the job had been created, that pays twice."""
    from urllib3.util import Retry

    for adapter in session.adapters.values():
        old = adapter.max_retries
        adapter.max_retries = Retry(
            total=old.total,
            connect=old.connect,
            backoff_factor=old.backoff_factor,
            status_forcelist=old.status_forcelist,
        )
