"""Azure Quantum, through its SDK. A job's id is ours to choose, so a retry cannot double it."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from typing import Any, ClassVar

from qmsla_qir.errors import QmslaError, import_extra
from qmsla_qir.formats.write import render
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.providers.provider import Status, guarded, reason, scrubbed
from qmsla_qir.providers.records import Part

_SETTINGS = ("AZURE_QUANTUM_CONNECTION_STRING", "AZURE_QUANTUM_WORKSPACE_NAME")
_CURE = (
    "Set AZURE_QUANTUM_CONNECTION_STRING to the string under Access Keys in the Azure portal, or "
    "set AZURE_QUANTUM_WORKSPACE_NAME and sign in with `az login`."
)
_STATES = {
    "Queued": "waiting",
    "Waiting": "waiting",
    "CancellationRequested": "cancelling",
    "Cancelling": "cancelling",
    "Completed": "done",
    "Succeeded": "done",
    "Failed": "failed",
    "Cancelled": "cancelled",
}
_MOST_ASKED_SINGLY = 3


class AzureProvider:
    """A target in the workspace that the SDK's settings name."""

    source: ClassVar[str] = "azure"

    def __init__(self, target: str, place: str | None = None) -> None:
        self._target, self._sdk = target, import_extra("azure.quantum", "azure", target)
        if not any(map(os.environ.get, _SETTINGS)):
            raise QmslaError(f"{target} needs an Azure Quantum workspace, and none is set. {_CURE}")
        with guarded("Cannot open the Azure Quantum workspace", _CURE):
            self._workspace = workspace = self._sdk.Workspace(user_agent="qmsla-qir")
        self._secrets = [getattr(workspace.credential, "key", None)]
        self.place = f"{workspace.subscription_id}/{workspace.resource_group}/{workspace.name}"
        if place is not None and place.lower() != self.place.lower():
            raise QmslaError(
                f"This job belongs to the workspace {place}, but the settings name {self.place}. "
                "Set the job's own workspace again."
            )

    def _asking(self, action: str, cure: str = "") -> AbstractContextManager[None]:
        return guarded(f"Azure Quantum could not {action}", cure, self._secrets)

    def device(self) -> None:
        with self._asking("list its targets", "Nothing was sent. Check the settings and network."):
            if not self._workspace.get_targets(name=self._target):
                offered = ", ".join(target.name for target in self._workspace.get_targets())
                raise QmslaError(
                    f"The workspace {self._workspace.name} does not offer {self._target}. It has "
                    f"{offered or 'no targets'}. Choose one, or add the provider in the portal."
                )

    def payload(self, program: Compiled) -> bytes:
        return b"".join(render(program, "qir"))

    def send(self, name: str, part: Part, payload: bytes) -> Status:
        from azure.storage.blob import ContainerClient, ContentSettings

        with self._asking("take the job"):
            container = self._workspace.get_container_uri(job_id=part.key)
            # The SDK's own upload refuses to replace the file of an interrupted attempt.
            with ContainerClient.from_container_url(container) as storage:
                settings = ContentSettings(content_type="qir.v1")
                blob = storage.upload_blob(
                    "inputData", payload, overwrite=True, content_settings=settings
                )
            entry = re.findall(rb"^define \w+ @(\w+)\(\) #0", payload, re.MULTILINE)[0].decode()
            job = self._sdk.Job.from_storage_uri(
                workspace=self._workspace,
                job_id=part.key,
                name=name,
                provider_id=self._target.partition(".")[0],
                target=self._target,
                container_uri=container,
                input_data_uri=blob.url.partition("?")[0],
                input_data_format="qir.v1",
                output_data_format="microsoft.quantum-results.v2",
                input_params={
                    "shots": part.shots,
                    "items": [{"entryPoint": entry, "arguments": []}],
                },
            )
            return self._status(job)

    def look(self, name: str, parts: Sequence[Part]) -> list[Status | None]:
        with self._asking("say how the job stands"):
            many = len(parts) > _MOST_ASKED_SINGLY
            listed = {j.id: j for j in self._workspace.list_jobs(name_match=name)} if many else {}
            found = [listed.get(part.key) or self._job(part.key) for part in parts]
            return [None if job is None else self._status(job) for job in found]

    def _job(self, job_id: str) -> Any:
        from azure.core.exceptions import ResourceNotFoundError

        with suppress(ResourceNotFoundError):
            return self._workspace.get_job(job_id)

    def _status(self, job: Any) -> Status:
        status, error = job.details.status, job.details.error_data
        state = _STATES.get(getattr(status, "value", status), "running")
        detail = reason(f"{error.code}: {error.message}", self._secrets) if error else None
        return Status(job.id, state, detail)

    def download(self, job_id: str) -> str:
        with self._asking("hand over the results"):
            job = self._workspace.get_job(job_id)
            data = job.download_data(job.details.output_data_uri)
            return scrubbed(data.decode(errors="surrogateescape"), self._secrets)

    def cancel(self, job_id: str) -> None:
        with self._asking("cancel the job"):
            self._workspace.cancel_job(self._workspace.get_job(job_id))
