"""Programs that differ only in their angles, such as a sweep's, as one with unbound angles."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qmsla_qir.program.compiled import Compiled
from qmsla_qir.progress import tracked


def changed_together(
    programs: Sequence[Compiled], change: Callable[[Compiled], Compiled], doing: str
) -> list[Compiled]:
    """Return `change` of each program, made once for all that share their manifest and gates.

    `change`, such as routing, must keep what a program measures, and take unbound angles. The
    likeness is found from the gates, so it holds for a bundle from a file too.
    """
    families = defaultdict[Any, list[int]](list)
    for number, program in enumerate(programs):
        gates = program.circuit
        wiring = (array.tobytes() for array in (gates.kind, gates.target, gates.control))
        alone = program.source and number  # it is changed from its source, which a template lacks
        families[alone, repr(program.manifest), *wiring].append(number)
    changed: dict[int, Compiled] = {}
    for numbers in tracked([*families.values()], doing):
        made = _changed([programs[number] for number in numbers], change)
        changed.update(zip(numbers, made, strict=True))
    return [changed[number] for number in range(len(programs))]


def _changed(family: Sequence[Compiled], change: Callable[[Compiled], Compiled]) -> list[Compiled]:
    table = np.array([program.circuit.angle for program in family])
    varied = np.flatnonzero((table != table[0]).any(axis=0))
    if not len(varied):
        return [change(family[0])] * len(family)
    from qiskit.circuit import Parameter

    columns, which = np.unique(table[:, varied], axis=1, return_inverse=True)
    names = [f"angle{number}" for number in range(columns.shape[1])]
    angles = table[0].astype(object)
    angles[varied] = np.fromiter(map(Parameter, names), object)[which.ravel()]
    template = Compiled(family[0].manifest, replace(family[0].circuit, angle=angles))
    if (made := change(template)) is template:
        return list(family)
    bound = (made.bound(dict(zip(names, row, strict=True))) for row in columns.tolist())
    return [
        Compiled(made.manifest, each.circuit, source=made.source and own)
        for each, own in zip(bound, family, strict=True)
    ]
