"""What a provider must do, and how its errors reach the user without secrets."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple, Protocol

from qmsla_qir.errors import QmslaError
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.providers.records import Part

_SECRET_SETTINGS = (
    "AZURE_QUANTUM_CONNECTION_STRING",
    "AZURE_CLIENT_SECRET",
    "AZURE_PASSWORD",
    "QISKIT_IBM_TOKEN",
)
_SIGNED_URL = re.compile(r"""(?:https?://|/)[^\s"'<>?]{0,2000}\?[^\s"'<>]{0,2000}?sig=[^\s"'<>]*""")
_LABELLED = re.compile(
    r"""(?i)(sig=|signature=|api_?key[= ]|accountkey=|token=|bearer |password=)[^\s"'<>;&\\]+"""
)
_PROXY_USER = re.compile(r"(?<=://)[^\s/@]+:[^\s/@]+@")
_REPEATED = re.compile(r"\nCode: .*\nMessage: .*")  # how Azure's errors restate their first line


class Status(NamedTuple):
    id: str
    state: str
    detail: str | None = None


class Provider(Protocol):
    """One target at one provider. Every method fails only with a `QmslaError`.

    A new provider is one such class in a file of its own, and an entry in `delivery.PROVIDERS`.
    """

    source: ClassVar[str]  # the order of the bits in its results, as `read_counts` names it

    def __init__(self, target: str, place: str | None = None) -> None:
        """Connect, to the `place` of an earlier job or else to the one that the settings name."""

    @property
    def place(self) -> str:
        """The workspace or instance that gets the jobs."""

    def device(self) -> Any:
        """Refuse a target that is not on offer. Return the device to transpile for, if any."""

    def payload(self, program: Compiled) -> bytes:
        """Return the program as `send` takes it."""

    def send(self, name: str, part: Part, payload: bytes) -> Status:
        """Create at most one job, which `look` can find by the part's key."""

    def look(self, name: str, parts: Sequence[Part]) -> list[Status | None]:
        """Return each part's status, or None where the provider has no such job."""

    def download(self, job_id: str) -> str:
        """Return a finished job's results."""

    def cancel(self, job_id: str) -> None:
        """Ask for a job to stop."""


def scrubbed(text: str, secrets: Sequence[str | None] = ()) -> str:
    """Return text without signed URLs, keys and tokens."""
    for secret in (*secrets, *map(os.environ.get, _SECRET_SETTINGS)):
        if secret and len(secret) >= 8:
            text = text.replace(secret, "[hidden]")
    text = _SIGNED_URL.sub("[signed URL]", text)
    return _PROXY_USER.sub("", _LABELLED.sub(r"\1[hidden]", text))


def reason(text: str, secrets: Sequence[str | None] = ()) -> str:
    """Return a provider's words as one short line that is safe to show."""
    line = " ".join(scrubbed(text, secrets).split()).rstrip(".")
    return line if len(line) <= 400 else f"{line[:400]}…"


@contextmanager
def guarded(failure: str, cure: str = "", secrets: Sequence[str | None] = ()) -> Iterator[None]:
    """Turn whatever an SDK raises into one message. The cause is dropped: it may hold secrets."""
    try:
        yield
    except QmslaError:
        raise
    except Exception as error:
        words = reason(_REPEATED.sub("", str(error)), secrets) or type(error).__name__
        raise QmslaError(f"{failure}: {words}. {cure}".rstrip()) from None
