"""Azure Quantum and its blob storage on loopback. Uploaded QIR really runs, in QDK's simulator.

Routes, fields and status codes follow the generated client in `azure.quantum._client` and the
data-plane specification in Azure/azure-rest-api-specs. The results follow the SDK's own parser.
"""

import json
import os
import re
from collections import Counter
from functools import partial
from urllib.parse import urlencode, urlsplit

import pyqir

from providers.loopback import Loopback, Reply, keep_to_loopback

KEY, SIGNATURE = "not-a-real-api-key", "not-a-real-signature"
SETTINGS = {
    "AZURE_QUANTUM_SUBSCRIPTION_ID": "00000000-0000-0000-0000-000000000000",
    "AZURE_QUANTUM_WORKSPACE_RG": "group",
    "AZURE_QUANTUM_WORKSPACE_NAME": "bench",
    "AZURE_QUANTUM_WORKSPACE_LOCATION": "eastus",
}
OFFERED = {
    "ionq": ["ionq.simulator"],
    "rigetti": ["rigetti.sim.qvm"],
    "quantinuum": ["quantinuum.sim.h2-1e", "quantinuum.qpu.h2-1"],
}
JOB = r"/jobs/[^/:]+$"
_API = r"/subscriptions/[^/]+/resourceGroups/group/providers/Microsoft.Quantum/workspaces/\w+"
_BLOB = r"/account/([a-z0-9-]{3,63})/(\w+)"
_REQUIRED = {"name", "providerId", "target", "containerUri", "itemType"}
_NEXT = {"Waiting": "Executing", "Executing": "Succeeded", "CancellationRequested": "Cancelled"}
_STAMP = (("ETag", '"0x1"'), ("Last-Modified", "Thu, 01 Jan 2026 00:00:00 GMT"))


def error(status, code, message="", headers=()):
    return Reply(status, {"error": {"code": code, "message": message}}, headers)


THROTTLED = error(429, "TooManyRequests", headers=(("Retry-After", "0.01"),))
UNAVAILABLE = error(503, "ServiceUnavailable", headers=(("Retry-After", "0.01"),))


class AzureServer(Loopback):
    """A job moves on by one state each time it is looked at, unless the queue is `held`."""

    def __init__(self):
        api = [
            ("GET", "/providerStatus", self._providers),
            ("POST", "/storage/sasUri", self._sas_uri),
            ("GET", "/jobs", self._list),
            ("PUT", "/jobs/([0-9a-f-]{36})", self._create),
            ("GET", "/jobs/([^/:]+)", self._get),
            ("POST", "/jobs/([^/:]+):cancel", self._cancel),
        ]
        routes = [(m, _API + path, partial(self._with_key, f)) for m, path, f in api]
        super().__init__([*routes, ("PUT", _BLOB, self._upload), ("GET", _BLOB, self._download)])
        self.jobs, self.blobs = {}, {}
        self.held = False
        self.offered = {provider: list(targets) for provider, targets in OFFERED.items()}
        self.statuses = {}  # what the list says of a target, beyond that it is available
        self.bill = None  # the costEstimate of each finished job
        self.repeat_is_conflict = False  # the specification leaves a repeated creation open
        self.failures, self.payloads = {}, {}  # by a job's number, from 0

    def _with_key(self, function, request, *groups):
        if request.headers["x-ms-quantum-api-key"] != KEY or "api-version" not in request.query:
            return error(401, "Unauthorized")
        return function(request, *groups)

    def _page(self, request, items):
        start = int(request.query.get("skip", 0))
        link = f"{self.url}{request.path}?{urlencode({**request.query, 'skip': start + 2})}"
        return {"value": items[start : start + 2], "nextLink": link if items[start + 2 :] else None}

    def _providers(self, request):
        up = {"currentAvailability": "Available"}

        def status(target):
            return {"id": target, **up, "averageQueueTime": 1, **self.statuses.get(target, {})}

        providers = [
            {"id": name, **up, "targets": [*map(status, targets)]}
            for name, targets in self.offered.items()
        ]
        return Reply(200, self._page(request, providers))

    def _sas_uri(self, request):
        names = request.json()
        path = "/".join(filter(None, [names["containerName"], names.get("blobName")]))
        return Reply(200, {"sasUri": f"{self.url}/account/{path}?se=2999-01-01&sig={SIGNATURE}"})

    def _upload(self, request, container, name):
        if request.query.get("sig") != SIGNATURE:
            return Reply(403, headers=(("x-ms-error-code", "AuthenticationFailed"),))
        if request.headers["If-None-Match"] == "*" and (container, name) in self.blobs:
            return Reply(409, headers=(("x-ms-error-code", "BlobAlreadyExists"),))
        self.blobs[container, name] = request.body
        return Reply(201, headers=_STAMP)

    def _download(self, request, container, name):
        if request.query.get("sig") != SIGNATURE:
            return Reply(403, headers=(("x-ms-error-code", "AuthenticationFailed"),))
        data = self.blobs[container, name]
        extent = ("Content-Range", f"bytes 0-{len(data) - 1}/{len(data)}")
        return Reply(206, data, (*_STAMP, extent, ("x-ms-blob-type", "BlockBlob")))

    def _create(self, request, job_id):
        if job_id in self.jobs:
            if self.repeat_is_conflict:
                return error(409, "Conflict", "The job exists.")
            return Reply(200, self.jobs[job_id])
        job = {**request.json(), "id": job_id}
        offered = self.offered.get(job.get("providerId"), ())
        if not job.keys() >= _REQUIRED or job["target"] not in offered:
            return error(400, "InvalidJobDefinition")
        self.jobs[job_id] = {**job, "status": "Waiting", "creationTime": "2026-01-01T00:00:00Z"}
        return Reply(201, self.jobs[job_id])

    def _get(self, request, job_id):
        if job_id not in self.jobs:
            return error(404, "NotFound")
        return Reply(200, self._advanced(self.jobs[job_id]))

    def _list(self, request):
        start = re.fullmatch(r"startswith\(Name, '(.*)'\)", request.query["filter"])[1]
        page = self._page(request, [j for j in self.jobs.values() if j["name"].startswith(start)])
        return Reply(200, {**page, "value": [self._advanced(job) for job in page["value"]]})

    def _cancel(self, request, job_id):
        job = self.jobs[job_id]
        if job["status"] not in _NEXT:
            return error(409, "Conflict", "The job has finished.")
        job["status"] = "CancellationRequested"
        return Reply(200, job)

    def finish(self, number):
        job = list(self.jobs.values())[number]
        job.update(status="Succeeded", costEstimate=self.bill)
        container, blob = urlsplit(job["inputDataUri"]).path.split("/")[2:]
        module, params = self.blobs[container, blob], job["inputParams"]
        failure = self.failures.get(number) or _fault_in(job, module)
        if failure:
            job.update(status="Failed", errorData={"code": "JobFailed", "message": failure})
            return
        payload = self.payloads.get(number) or _run(module, params["shots"], seed=number)
        self.blobs[container, "outputData"] = payload
        job["outputDataUri"] = f"{self.url}/account/{container}/outputData"

    def _advanced(self, job):
        if job["status"] == "Executing" and not self.held:
            self.finish(list(self.jobs).index(job["id"]))
        elif job["status"] == "CancellationRequested" or not self.held:
            job["status"] = _NEXT.get(job["status"], job["status"])
        return job


def _fault_in(job, module):
    if (job["inputDataFormat"], job["outputDataFormat"]) != (
        "qir.v1",
        "microsoft.quantum-results.v2",
    ):
        return "Unknown formats."
    functions = pyqir.Module.from_ir(pyqir.Context(), module.decode()).functions
    entries = [function.name for function in functions if pyqir.is_entry_point(function)]
    asked = [item["entryPoint"] for item in job["inputParams"]["items"]]
    return None if asked == entries else "No such entry point."


def _run(module, shots, seed):
    from qdk.simulation import run_qir

    text = module.decode().replace("__cnot__", "__cx__")
    ran = run_qir(text, shots=shots, type="cpu", seed=seed)
    outcomes = [tuple([int(str(bit) == "One") for bit in bits] for bits in shot) for shot in ran]
    by_display = {repr(outcome): outcome for outcome in outcomes}
    histogram = [
        {"Outcome": _as_json(by_display[display]), "Display": display, "Count": count}
        for display, count in Counter(map(repr, outcomes)).items()
    ]
    results = {"Histogram": histogram, "Shots": list(map(_as_json, outcomes))}
    return json.dumps({"DataFormat": "microsoft.quantum-results.v2", "Results": [results]}).encode()


def _as_json(outcome):
    return {f"Item{place}": bits for place, bits in enumerate(outcome, 1)}


def workspace_at(url):
    """Return the SDK's `Workspace`, bound to a made-up key and to this server."""
    from azure.core.credentials import AzureKeyCredential
    from azure.quantum.workspace import Workspace

    key = AzureKeyCredential(KEY)
    return partial(Workspace, credential=key, _quantum_endpoint=url, arm_endpoint=url)


def serve_azure(monkeypatch):
    """Yield a running server, which every new `Workspace` reaches. This is a fixture's body."""
    keep_to_loopback(monkeypatch)
    for name in [name for name in os.environ if name.startswith("AZURE_")]:
        monkeypatch.delenv(name)
    for name, value in SETTINGS.items():
        monkeypatch.setenv(name, value)
    with AzureServer() as server:
        monkeypatch.setattr("azure.quantum.Workspace", workspace_at(server.url))
        yield server
