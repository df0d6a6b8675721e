"""Moving a job's parts along: sending each once, asking after them, and stopping them.

The caller holds the record's lock. A part is saved as "unconfirmed" before it leaves, and such a
part leaves again only after the provider has said that it has no job under its key.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

from qmsla_qir.errors import QmslaError
from qmsla_qir.progress import tracked
from qmsla_qir.providers.azure import AzureService
from qmsla_qir.providers.ibm import IbmService
from qmsla_qir.providers.records import ACTIVE, NOT_SENT, Part, Record
from qmsla_qir.providers.service import Service, Status

OPEN = ("unconfirmed", *ACTIVE, "missing")  # the states of which a provider may have news


def connect(provider: str, target: str, place: str | None = None) -> Service:
    return AzureService(target, place) if provider == "azure" else IbmService(target, place)


def send(record: Record, service: Service) -> None:
    """Send the parts that the provider does not have."""
    try:
        update(record, service, record.those("unconfirmed"))
        for part in tracked(record.those(*NOT_SENT), "Sending"):
            if (payload := record.program(part.member)) is None:
                break
            _send_part(record, service, part, payload)
        else:
            record.empty_outbox()
            return
    except QmslaError as error:
        raise QmslaError(f"{error} {unfinished(record)}") from None
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(unfinished(record))
        raise
    raise QmslaError(
        f"Job {record.id} was cancelled while it was being sent, or {record.outbox} is gone. "
        f"`qmsla result {record.id} --partial` decodes what did run."
    )


def _send_part(record: Record, service: Service, part: Part, payload: bytes) -> None:
    part.state = "unconfirmed"
    record.save()
    try:
        status = service.send(_name(record), part, payload)
    except QmslaError:
        with suppress(QmslaError):
            update(record, service, [part])
        if part.id is None:
            raise
    else:
        part.id, part.state = status.id, "waiting"
    record.save()


def unfinished(record: Record) -> str:
    """Return what to do about a job of which some parts have not been sent."""
    sent = len(record.parts) - len(record.those(*NOT_SENT))
    return (
        f"The provider has confirmed {sent} of the {len(record.parts)} parts of job {record.id}. "
        f"`qmsla result {record.id} --resume` sends the rest and nothing twice; "
        f"{'--partial decodes what there is; ' if sent else ''}"
        f"`qmsla cancel {record.id}` gives up."
    )


def update(record: Record, service: Service, parts: Sequence[Part]) -> None:
    """Bring some parts up to date, and fetch the results of those that are done."""
    for part, status in zip(parts, service.look(_name(record), parts), strict=True):
        if status is not None:
            _take(service, part, status)
        elif part.id is not None:
            part.state = "missing"


def _take(service: Service, part: Part, status: Status) -> None:
    part.id, part.detail = status.id, status.detail
    if status.state == "done":
        part.state = "running"  # until the results are safe
        part.raw = service.download(status.id)
    part.state = status.state


def fetch_again(service: Callable[[], Service], parts: Sequence[Part]) -> None:
    """Download results anew, where that can be done. The old ones stay if it cannot."""
    with suppress(QmslaError):
        for part in parts:
            if part.id is not None:
                part.raw = service().download(part.id) or part.raw


def stop(record: Record, service: Service) -> None:
    """Cancel every part that has not finished. One refusal does not spare the others."""
    refusals = []
    update(record, service, record.those("unconfirmed"))
    for part in record.those(*NOT_SENT):
        part.state = "cancelled"
    for part in tracked(record.those("waiting", "running", "missing"), "Cancelling"):
        try:
            service.cancel(part.id or part.key)
        except QmslaError as error:
            refusals.append((part, error))
    update(record, service, record.those(*OPEN))
    for part, refusal in refusals:
        if part.state in ("waiting", "running"):
            raise QmslaError(f"{refusal} Its part {part.id} is still {part.state}. Try again.")


def _name(record: Record) -> str:
    """Return what the provider's console shows for each part."""
    return f"qmsla-{record.id}"
