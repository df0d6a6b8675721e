"""A bundle: several programs whose counts together give one number, under one manifest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from qmsla_qir.errors import QmslaError
from qmsla_qir.limits import check_limit
from qmsla_qir.program.compiled import Compiled
from qmsla_qir.program.manifest import Manifest, check_version

FORMAT_VERSION = 1


class Member(NamedTuple):
    """A program of a bundle. The members of one term give one number, and the terms add."""

    manifest: Manifest
    shots: int
    term: int = 0
    calibrates: bool = False  # its ideal value is 1, and the term is divided by it


@dataclass(frozen=True)
class Plan:
    """A bundle's manifest. The result is (offset + Σ terms)^(1/root)."""

    expression: str
    members: tuple[Member, ...]
    confidence: float = 0.95
    offset: complex = 0.0
    root: float = 1.0
    polynomial_error: float | None = None  # before the root
    route: str | None = None
    degree: int | None = None

    @property
    def shots(self) -> int:
        return sum(member.shots for member in self.members)

    def to_json(self) -> dict[str, Any]:
        members = [{**m._asdict(), "manifest": m.manifest.to_json()} for m in self.members]
        offset = [self.offset.real, self.offset.imag]
        return {
            "format_version": FORMAT_VERSION,
            **vars(self),
            "offset": offset,
            "members": members,
        }

    @classmethod
    def from_json(cls, data: Any, where: str) -> Plan:
        check_version(data, FORMAT_VERSION, where)
        try:
            members = tuple(
                Member(
                    Manifest.from_json(m["manifest"], where),
                    int(m["shots"]),
                    int(m["term"]),
                    bool(m["calibrates"]),
                )
                for m in data["members"]
            )
            numbers = float(data["confidence"]), complex(*data["offset"]), float(data["root"])
            bound = data["polynomial_error"]
            if not (0 < numbers[0] < 1 and 0 < numbers[2] < math.inf and (bound or 0) >= 0):
                raise ValueError("impossible numbers")
            return cls(data["expression"], members, *numbers, bound, data["route"], data["degree"])
        except QmslaError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise QmslaError(
                f"The manifest of {where} is damaged ({error}). Emit the bundle again."
            ) from error


@dataclass(frozen=True)
class Batch:
    """A plan with its programs, one for each member."""

    plan: Plan
    programs: tuple[Compiled, ...]

    @classmethod
    def of(cls, program: Compiled, shots: int, confidence: float = 0.95) -> Batch:
        manifest = program.manifest
        return cls(Plan(manifest.expression, (Member(manifest, shots),), confidence), (program,))

    def check_size(self) -> None:
        """Refuse programs that are too long to write out, before any is built."""
        gates = sum(program.size for program in self.programs)
        check_limit("gates", gates, "The programs come to {} gates", "Allow a larger --error")

    def with_programs(self, programs: Sequence[Compiled]) -> Batch:
        """Return the batch with each program replaced, as by its form for a device."""
        pairs = zip(self.plan.members, programs, strict=True)
        members = tuple(member._replace(manifest=program.manifest) for member, program in pairs)
        return Batch(replace(self.plan, members=members), tuple(programs))


def summed(batches: Sequence[Batch], expression: str, **facts: Any) -> Batch:
    """Return one batch whose value is the sum of these."""
    members: list[Member] = []
    for batch in batches:
        first = max((member.term + 1 for member in members), default=0)
        members += [member._replace(term=first + member.term) for member in batch.plan.members]
    programs = tuple(program for batch in batches for program in batch.programs)
    return Batch(Plan(expression, tuple(members), **facts), programs)
