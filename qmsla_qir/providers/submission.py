"""From a batch to a job record: fitted to its target, split into parts, and sent or simulated."""

from __future__ import annotations

import hashlib
import json
import os
import uuid
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from qmsla_qir.devices.fit import for_target
from qmsla_qir.devices.native import fake_device
from qmsla_qir.devices.noise import noise_warnings
from qmsla_qir.devices.targets import Target, find_target
from qmsla_qir.errors import QmslaError
from qmsla_qir.limits import check_limit
from qmsla_qir.program.bundle import Batch
from qmsla_qir.progress import tracked
from qmsla_qir.providers import delivery, ibm, records
from qmsla_qir.providers.provider import Provider
from qmsla_qir.providers.records import NOT_SENT, Part, Record
from qmsla_qir.simulate.aer import AerBackend
from qmsla_qir.simulate.local import Local

Announce = Callable[[str], None]


class Order(NamedTuple):
    """A batch that is fitted to its target, once, for the forecast and for sending alike."""

    batch: Batch
    target: Target
    device: Any  # Qiskit's account of the device, if the programs are routed for one
    provider: Provider | None  # None for a fake device, and in a dry run
    digest: str


def ordered(batch: Batch, name: str, *, dry_run: bool = False) -> Order:
    """Return the batch as the target takes it. A dry run asks no provider and needs no SDK."""
    target = find_target(name)
    if target.provider is None:
        raise QmslaError(
            f"{target.name} is a dialect to write, and takes no jobs from here. Use `qmsla emit "
            f"--target {target.name}`, or choose an Azure or IBM target from `qmsla targets`."
        )
    check_limit("shots", batch.plan.shots, "This would send {} shots", "Ask for less")
    batch.check_size()
    digest, provider, device = _digest(batch, target), None, None
    if not target.is_routed:  # what can be refused without the device needs no connection
        batch = fitted(batch, target)
    if not (dry_run or target.is_fake):
        provider = delivery.PROVIDERS[target.provider](target.name)
        device = provider.device()
    elif target.is_routed:
        try:
            device = fake_device(target.name)
        except QmslaError as error:
            if not dry_run or (target.is_fake and not isinstance(error.__cause__, ImportError)):
                raise
    batch = batch if device is None else fitted(batch, target, device)
    return Order(batch, target, device, provider, digest)


def split(shots: int, target: Target) -> list[int]:
    """Return the fewest jobs, of nearly equal size, that the target's limit allows."""
    jobs = -(-shots // (target.shots or shots or 1))
    return [(shots + number) // jobs for number in range(jobs)]


def fitted(batch: Batch, target: Target, device: Any = None) -> Batch:
    batch.check_size()
    return batch.with_programs(
        [for_target(program, target, device) for program in tracked(batch.programs, "Fitting")]
    )


def submitted(order: Order, announce: Announce) -> Record:
    """Send a new job, or else finish the very same one if its sending was interrupted."""
    provider, digest = order.provider, order.digest
    if provider is None:
        record = simulated(order, None)
        with records.locked(record.id):
            record.save()
        announce(record.id)
        return record
    for job_id in _interrupted(digest, provider.place):
        with records.locked(job_id, wait=False) as abandoned:
            if abandoned and job_id in _interrupted(digest, provider.place):
                announce(job_id)
                return delivery.send(records.find_record(job_id), provider)
    record = _new_record(order, provider.place)
    with records.locked(record.id):
        try:
            for member, program in enumerate(order.batch.programs):
                record.keep_program(member, provider.payload(program))
            record.save()
        except BaseException:
            record.empty_outbox()
            raise
        announce(record.id)
        return delivery.send(record, provider)


def simulated(order: Order, seed: int | None) -> Record:
    """Return the finished record, not yet saved and with no place, of a run on a fake device."""
    ready, target, random = order.batch, order.target, np.random.default_rng(seed)
    Local(AerBackend(1, target.name)).choose(ready.programs, [m.shots for m in ready.plan.members])
    record = _new_record(order, "")
    for part in tracked(record.parts, "Running"):
        program, stream = ready.programs[part.member], int(random.integers(2**31))
        part.raw, part.state = ibm.simulate(order.device, program, part.shots, stream), "done"
    return record


def _new_record(order: Order, place: str) -> Record:
    batch, target, device, _, digest = order
    # Members take turns, so that a job which is cut short still has shots for each.
    turns = sorted(
        (turn, number, shots)
        for number, member in enumerate(batch.plan.members)
        for turn, shots in enumerate(split(member.shots, target))
    )
    return Record(
        id=os.urandom(6).hex(),
        created=datetime.now(UTC).isoformat(timespec="milliseconds"),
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
