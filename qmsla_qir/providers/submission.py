"""From a batch to a job record: fitted to its target, split into parts, and sent or simulated."""

from __future__ import annotations

import hashlib
import json
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from qmsla_qir.devices.fit import for_target
from qmsla_qir.devices.native import fake_device
from qmsla_qir.devices.noise import noise_warnings
from qmsla_qir.devices.targets import Target, find_target
from qmsla_qir.errors import QmslaError
from qmsla_qir.limits import check_limit
from qmsla_qir.program.bundle import Batch, Plan
from qmsla_qir.progress import tracked
from qmsla_qir.providers import delivery, ibm, records
from qmsla_qir.providers.records import NOT_SENT, Part, Record
from qmsla_qir.simulate.aer import AerBackend
from qmsla_qir.simulate.local import check_time

Announce = Callable[[str], None]


def provider_target(name: str) -> Target:
    """Return a target that takes jobs."""
    target = find_target(name)
    if target.provider is None:
        raise QmslaError(
            f"{target.name} is a dialect to write, and takes no jobs from here. Use `qmsla emit "
            f"--target {target.name}`, or choose an Azure or IBM target from `qmsla targets`."
        )
    return target


def check_shots(plan: Plan) -> None:
    check_limit("shots", plan.shots, "This would send {} shots", "Ask for less")


def split(shots: int, target: Target) -> list[int]:
    """Return the fewest jobs, of nearly equal size, that the target's limit allows."""
    jobs = -(-shots // (target.shots or shots or 1))
    return [(shots + number) // jobs for number in range(jobs)]


def fitted(batch: Batch, target: Target, device: Any = None) -> Batch:
    batch.check_size()
    return batch.with_programs(
        [for_target(program, target, device) for program in tracked(batch.programs, "Fitting")]
    )


def submitted(batch: Batch, target: Target, announce: Announce | None) -> Record:
    """Send a new job, or else finish the very same one if its sending was interrupted."""
    check_shots(batch.plan)
    # What can be refused without the device is refused before any connection.
    ready = fitted(batch, target) if target.provider == "azure" else None
    service = delivery.connect(str(target.provider), target.name)
    device, digest = service.device(), _digest(batch, target)

    def sent(record: Record) -> Record:
        if announce is not None:
            announce(record.id)
        try:
            delivery.send(record, service)
        finally:
            record.save()
        return record

    for job_id in _interrupted(digest, service.place):
        with records.locked(job_id, wait=False) as abandoned:
            if abandoned and job_id in _interrupted(digest, service.place):
                return sent(records.find_record(job_id))
    ready = ready or fitted(batch, target, device)
    record = _new_record(ready, target, device, service.place, digest)
    with records.locked(record.id):
        try:
            for member, program in enumerate(ready.programs):
                record.keep_program(member, service.payload(program))
            record.save()
        except BaseException:
            record.empty_outbox()
            raise
        return sent(record)


def simulated(batch: Batch, target: Target, seed: int | None) -> Record:
    """Return the finished record, not yet saved and with no place, of a run on a fake device."""
    check_shots(batch.plan)
    device, random = fake_device(target.name), np.random.default_rng(seed)
    ready = fitted(batch, target, device)
    check_time(AerBackend(1, target.name), ready.programs, [m.shots for m in ready.plan.members])
    record = _new_record(ready, target, device, "", _digest(batch, target))
    for part in tracked(record.parts, "Running"):
        program, stream = ready.programs[part.member], int(random.integers(2**31))
        part.raw, part.state = ibm.simulate(device, program, part.shots, stream), "done"
    return record


def _new_record(batch: Batch, target: Target, device: Any, place: str, digest: str) -> Record:
    # Members take turns, so that a job which is cut short still has shots for each.
    turns = sorted(
        (turn, number, shots)
        for number, member in enumerate(batch.plan.members)
        for turn, shots in enumerate(split(member.shots, target))
    )
    return Record(
        id=records.new_id(),
        created=records.now(),
        target=target.name,
        provider=str(target.provider),
        place=place,
        simulated=target.simulator,
        digest=digest,
        warnings=noise_warnings(batch, target, device),
        plan=batch.plan,
        parts=[Part(member, shots, str(uuid.uuid4())) for _, member, shots in turns],
    )


def _digest(batch: Batch, target: Target) -> str:
    digest = hashlib.sha256(json.dumps([target.name, batch.plan.to_json()]).encode())
    for program in batch.programs:
        digest.update(program.circuit.gate_bytes())
    return digest.hexdigest()


def _interrupted(digest: str, place: str) -> list[str]:
    found = []
    for outbox in sorted(records.folder().glob("*.unsent")):
        with suppress(QmslaError):
            record = records.open_record(outbox.with_suffix(".json"))
            if (record.digest, record.place) == (digest, place) and record.those(*NOT_SENT):
                found.append(record.id)
    return found
