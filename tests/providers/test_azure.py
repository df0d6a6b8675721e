"""The real Azure SDK against a server on loopback that runs the uploaded QIR."""

import json
import traceback

import numpy as np
import pytest

import qmsla_qir as qmsla
from providers.azure_server import (
    JOB,
    KEY,
    SIGNATURE,
    THROTTLED,
    UNAVAILABLE,
    error,
    serve_azure,
)
from providers.loopback import DROP
from providers.sample_jobs import H2, TRACE, assert_near, batch_of, quicken, stored
from qmsla_qir.api import remote
from qmsla_qir.errors import QmslaError

pytest.importorskip("azure.quantum")


@pytest.fixture
def azure(monkeypatch):
    quicken(monkeypatch)
    yield from serve_azure(monkeypatch)


@pytest.mark.parametrize("target", [H2, "ionq.simulator", "rigetti.sim.qvm"])
def test_a_complex_trace_comes_back_from_each_provider(azure, target):
    found = remote.run_on_target(batch_of(4000), target, None)
    assert_near(found, TRACE)
    assert (found.backend, found.simulated, found.shots) == (target, True, 4000)


def test_hardware_is_not_called_simulated(azure):
    assert not remote.run_on_target(batch_of(50), "quantinuum.qpu.h2-1", None).simulated


def test_a_budget_past_the_shot_limit_is_split_and_merged(azure):
    found = remote.run_on_target(batch_of(20_002), H2, None)
    assert [job["inputParams"]["shots"] for job in azure.jobs.values()] == [6667, 6667, 6668]
    assert found.shots == 20_002
    assert_near(found, TRACE)


def test_a_bundle_is_followed_through_paged_lists(azure):
    batch = batch_of(3000, method="mlae")
    found = remote.run_on_target(batch, H2, None)
    assert len(azure.jobs) == len(batch.programs) > 4
    assert any(r.path.endswith("/jobs") and r.query["skip"] == "4" for r in azure.log)
    assert found.method == "mlae"
    assert_near(found, TRACE)


@pytest.mark.parametrize("reply", [THROTTLED, UNAVAILABLE], ids=["429", "503"])
def test_a_busy_service_is_asked_again(azure, reply):
    for method, path in [("GET", "Status"), ("POST", "sasUri"), ("PUT", JOB), ("GET", JOB)]:
        azure.play(method, path, reply, reply)
    assert remote.run_on_target(batch_of(200), H2, None).shots == 200
    assert (len(azure.jobs), azure.faults) == (1, [])


@pytest.mark.parametrize("conflict", [False, True])
@pytest.mark.parametrize("fault", [DROP, UNAVAILABLE], ids=["dropped", "503"])
def test_a_reply_lost_after_the_job_was_created_makes_no_second_job(azure, fault, conflict):
    azure.repeat_is_conflict = conflict
    azure.play("PUT", JOB, fault, after=True)
    assert remote.run_on_target(batch_of(200), H2, None).shots == 200
    assert (len(azure.jobs), azure.faults) == (1, [])


def test_a_job_that_could_not_be_confirmed_is_found_later(azure):
    azure.play("PUT", JOB, *[UNAVAILABLE] * 4, after=True)
    azure.play("GET", JOB, *[UNAVAILABLE] * 4)
    with pytest.raises(QmslaError, match="confirmed 0 of the 1 parts"):
        remote.submit_batch(batch_of(200), H2)
    (job,) = remote.jobs()
    assert job.state == "unconfirmed"
    assert remote.result(job.id).shots == 200
    assert (len(azure.jobs), azure.count("PUT", JOB)) == (1, 4)


def test_a_failed_job_gives_the_providers_reason(azure):
    azure.failures[0] = "Quota exceeded."
    with pytest.raises(QmslaError, match=r"failed \(JobFailed: Quota exceeded\)"):
        remote.run_on_target(batch_of(200), H2, None)
    assert [job.state for job in remote.jobs()] == ["failed"]
    assert len(azure.jobs) == 1


@pytest.mark.parametrize(
    "payload",
    [
        b'{"DataFormat": "microsoft.quantum-results.v2", "Results": [{"Histo',
        b'{"DataFormat": "microsoft.quantum-results.v2", "Results": []}',
        b"\xff\xfe\x00not text",
        b"null",
    ],
)
def test_malformed_results_are_kept_as_they_arrived(azure, payload):
    azure.payloads[0] = payload
    job_id = remote.submit_batch(batch_of(200), H2)
    with pytest.raises(QmslaError, match=f"kept as they arrived, in .*{job_id}.json"):
        remote.result(job_id)
    assert stored(job_id)["parts"][0]["raw"].encode(errors="surrogateescape") == payload
    azure.payloads.clear()
    azure.finish(0)
    assert remote.result(job_id).shots == 200
    assert len(azure.jobs) == 1


def test_cancel_stops_the_open_parts_and_keeps_the_finished_one(azure):
    azure.held = True
    job_id = remote.submit_batch(batch_of(100, calibrate=True), H2)
    azure.finish(0)
    job = remote.cancel(job_id)
    assert [j["status"] for j in azure.jobs.values()] == ["Succeeded", "Cancelled"]
    assert (job.state, job.shots_done) == ("cancelled", 50)
    with pytest.raises(QmslaError, match=r"Part 2 .* was cancelled"):
        remote.result(job_id)
    with pytest.raises(QmslaError, match="no readable results for 1 of its 2 programs"):
        remote.result(job_id, partial=True)


def test_a_refused_cancellation_is_reported_and_spares_no_other_part(azure):
    azure.held = True
    job_id = remote.submit_batch(batch_of(100, calibrate=True), H2)
    azure.play("POST", "cancel", error(403, "Forbidden"))
    with pytest.raises(QmslaError, match=r"Forbidden.* still waiting"):
        remote.cancel(job_id)
    assert [job["status"] for job in azure.jobs.values()] == ["Waiting", "Cancelled"]


def test_no_key_or_signed_url_reaches_a_message_or_a_record(azure):
    leak = f"{azure.url}/account/x?se=2999&sig={SIGNATURE} with {KEY}"
    azure.play("PUT", JOB, error(400, "Bad", leak))
    azure.failures[0] = leak
    shown = []
    for _ in range(2):
        with pytest.raises(QmslaError, match="signed URL") as caught:
            remote.run_on_target(batch_of(200), H2, None)
        shown += traceback.format_exception(caught.value)
    (job,) = remote.jobs()
    text = "".join(shown) + json.dumps(stored(job.id))
    assert KEY not in text
    assert SIGNATURE not in text


def test_a_target_that_the_workspace_lacks_is_refused_with_those_it_has(azure):
    with pytest.raises(QmslaError, match=r"does not offer .* It has ionq.simulator, rigetti"):
        remote.submit_batch(batch_of(200), "quantinuum.sim.h2-1sc")
    assert (remote.jobs(), azure.blobs) == ([], {})


def test_a_missing_setting_gives_the_cure_without_a_request(azure, monkeypatch):
    monkeypatch.delenv("AZURE_QUANTUM_WORKSPACE_NAME")
    with pytest.raises(QmslaError, match="Set AZURE_QUANTUM_CONNECTION_STRING"):
        remote.submit_batch(batch_of(200), H2)
    assert azure.log == []


def test_a_job_is_never_resumed_in_another_workspace(azure, monkeypatch):
    azure.play("PUT", JOB, error(400, "Bad"))
    with pytest.raises(QmslaError):
        remote.submit_batch(batch_of(200), H2)
    monkeypatch.setenv("AZURE_QUANTUM_WORKSPACE_NAME", "other")
    with pytest.raises(QmslaError, match=r"belongs to the workspace .*/group/bench"):
        remote.result(remote.jobs()[0].id, resume=True)
    assert azure.jobs == {}


def test_what_does_not_fit_is_refused_without_a_request(azure):
    wide = qmsla.plan(qmsla.trace([np.arange(16.0).reshape(4, 4)] * 40))._batch
    with pytest.raises(QmslaError, match="qubits"):
        remote.submit_batch(wide, H2)
    with qmsla.limits(shots=199), pytest.raises(QmslaError, match="200 shots, past the limit"):
        remote.submit_batch(batch_of(200), H2)
    assert azure.log == []
