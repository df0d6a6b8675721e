"""Moving a job's parts along: sending each once, asking after them, and stopping them.

The caller holds the record's lock. A part is saved as "unconfirmed" before it leaves, and such a
part leaves again only after the provider has said that it has no job under its key.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from qmsla_qir.errors import QmslaError
from qmsla_qir.progress import tracked
from qmsla_qir.providers.azure import AzureProvider
from qmsla_qir.providers.ibm import IbmProvider
from qmsla_qir.providers.provider import Provider
from qmsla_qir.providers.records import ACTIVE, NOT_SENT, Part, Record

OPEN = ("unconfirmed", *ACTIVE, "missing")  # the states of which a provider may have news
PROVIDERS: dict[str, type[Provider]] = {"azure": AzureProvider, "ibm": IbmProvider}


def send(record: Record, provider: Provider) -> Record:
    """Send the parts that the provider does not have."""
    try:
        update(record, provider, record.those("unconfirmed"))
        record.save()
        for part in tracked(record.those(*NOT_SENT), "Sending"):
            if (payload := record.program(part.member)) is None:
                break
            _send_part(record, provider, part, payload)
        else:
            record.empty_outbox()
            return record
    except QmslaError as error:
        raise QmslaError(f"{error} {unfinished(record)}") from None
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(unfinished(record))
        raise
    raise QmslaError(
        f"Job {record.id} was cancelled while it was being sent, or {record.outbox} is gone. "
        f"`qmsla result {record.id} --partial` decodes what did run."
    )


def _send_part(record: Record, provider: Provider, part: Part, payload: bytes) -> None:
    part.state = "unconfirmed"
    record.save()
    try:
        status = provider.send(record.name, part, payload)
    except QmslaError:
        with suppress(QmslaError):
            update(record, provider, [part])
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


def update(record: Record, provider: Provider, parts: Sequence[Part]) -> None:
    """Bring some parts up to date, and fetch the results of those that are done."""
    for part, status in zip(parts, provider.look(record.name, parts), strict=True):
        if status is not None:
            part.id, part.detail = status.id, status.detail
            if status.state == "done":
                part.state = "running"  # until the results are safe
                part.raw = provider.download(status.id)
            part.state = status.state
        elif part.id is not None:
            part.state = "missing"


def stop(record: Record, provider: Provider) -> None:
    """Cancel every part that has not finished. One refusal does not spare the others."""
    refusals = []
    update(record, provider, record.those("unconfirmed"))
    for part in record.those(*NOT_SENT):
        part.state = "cancelled"
    for part in tracked(record.those("waiting", "running", "missing"), "Cancelling"):
        try:
            provider.cancel(part.id or part.key)
        except QmslaError as error:
            refusals.append((part, error))
    update(record, provider, record.those(*OPEN))
    for part, refusal in refusals:
        if part.state in ("waiting", "running"):
            raise QmslaError(f"{refusal} Its part {part.id} is still {part.state}. Try again.")
