"""The real Sampler: on a fake device with its noise, and against a server on loopback."""

import json
import sys

import pytest

from providers.ibm_server import DEVICE, INSTANCE, TOKEN, serve_ibm
from providers.loopback import DROP, Reply
from providers.sample_jobs import TRACE, assert_near, batch_of, quicken, stored
from qmsla_qir import limits
from qmsla_qir.api import remote
from qmsla_qir.errors import QmslaError

pytest.importorskip("qiskit_ibm_runtime")


@pytest.fixture
def ibm(monkeypatch, tmp_path):
    quicken(monkeypatch)
    yield from serve_ibm(monkeypatch, tmp_path)


def test_fake_torino_decodes_with_its_noise_and_leaves_no_record():
    found = remote.run_on_target(batch_of(40_000), "fake_torino", seed=1)
    assert (found.backend, found.simulated) == ("fake_torino", True)
    assert 3 * found.stderr < abs(TRACE) - abs(found.value)
    assert abs(found.value - TRACE) < 0.2 * abs(TRACE)
    assert remote.jobs() == []


def test_a_seed_repeats_a_fake_run():
    runs = [remote.run_on_target(batch_of(500), "fake_manila", seed).value for seed in (0, 0, 1)]
    assert runs[0] == runs[1] != runs[2]


def test_an_absurd_simulation_is_refused():
    with limits(seconds=1), pytest.raises(QmslaError, match=r"fake_manila.* would take"):
        remote.run_on_target(batch_of(10**8), "fake_manila", None)


def test_a_job_goes_out_tagged_and_its_trace_comes_back(ibm):
    job_id = remote.submit_batch(batch_of(4000), DEVICE)
    record = stored(job_id)
    assert ibm.jobs["job0"]["tags"] == [f"qmsla-{job_id}", record["parts"][0]["key"]]
    assert record["place"] == INSTANCE
    found = remote.result("job0")
    assert_near(found, TRACE)
    assert (found.backend, found.simulated) == (DEVICE, False)
    assert TOKEN not in json.dumps(stored(job_id))


@pytest.mark.parametrize("fault", [DROP, Reply(502)], ids=["dropped", "502"])
def test_a_reply_lost_after_the_job_was_created_makes_no_second_job(ibm, fault):
    ibm.play("POST", "/jobs$", fault, after=True)
    job_id = remote.submit_batch(batch_of(100), DEVICE)
    assert (list(ibm.jobs), ibm.faults) == (["job0"], [])
    assert stored(job_id)["parts"][0]["id"] == "job0"


def test_a_refused_job_can_be_resumed_and_cancelled(ibm):
    ibm.play("POST", "/jobs$", Reply(403, f"{TOKEN} has no time left".encode()))
    with pytest.raises(QmslaError, match=r"\[hidden\] has no time left"):
        remote.submit_batch(batch_of(100), DEVICE)
    (job,) = remote.jobs()
    ibm.outcome = {"status": "Queued"}
    with pytest.raises(TimeoutError, match="waiting"):
        remote.result(job.id, resume=True, wait=False)
    assert remote.cancel(job.id).state == "cancelled"
    assert [job["state"] for job in ibm.jobs.values()] == [{"status": "Cancelled"}]


def test_a_failure_and_unreadable_results_are_reported(ibm):
    ibm.payload = b'{"schema_version": "v9"'
    with pytest.raises(QmslaError, match="kept as they arrived"):
        remote.run_on_target(batch_of(100), DEVICE, None)
    assert stored(remote.jobs()[0].id)["parts"][0]["raw"] == ibm.payload.decode()
    ibm.outcome = {"status": "Failed", "reason": "Hardware fault"}
    with pytest.raises(QmslaError, match=r"failed \(.*Hardware fault"):
        remote.run_on_target(batch_of(100), DEVICE, None)


def test_a_missing_account_gives_the_cure_without_a_request(ibm, monkeypatch, tmp_path):
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    with pytest.raises(QmslaError, match="Set QISKIT_IBM_TOKEN"):
        remote.submit_batch(batch_of(100), DEVICE)
    assert ibm.log == []
    assert not (tmp_path / ".qiskit").exists()


def test_a_missing_extra_gives_the_cure(ibm, monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit_ibm_runtime", None)
    with pytest.raises(QmslaError, match=r'pip install ".\[ibm\]"'):
        remote.submit_batch(batch_of(100), DEVICE)
