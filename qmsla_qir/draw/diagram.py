"""A program as labelled blocks on named registers, laid out once for text and for figures."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from qmsla_qir.program.manifest import Factor, Manifest

_LONGEST_LABEL = 22
_VERBS = {"apply_transposed": "apply"}
_PARTS = {"real": "read Re", "imag": "read Im", "both": "read Re, Im"}


class Box(NamedTuple):
    """A block on neighbouring registers. A factor that wraps around the ring has two."""

    column: int
    top: int
    bottom: int
    label: str
    kind: str  # a factor's verb, "steer" or "other"


class Diagram(NamedTuple):
    lines: list[str]
    measured: list[bool]
    boxes: list[Box]

    def widths(self) -> list[int]:
        """Return the longest label of each column."""
        columns = range(max((box.column for box in self.boxes), default=-1) + 1)
        return [
            max((len(b.label) for b in self.boxes if b.column == c), default=0) for c in columns
        ]


def diagram(manifest: Manifest) -> Diagram:
    registers = manifest.registers
    line_of = {wire: line for line, register in enumerate(registers) for wire in register.qubits}
    free, boxes = [0] * len(registers), list[Box]()

    def add(wires: Iterable[int], label: str, kind: str = "other", earliest: int = 0) -> int:
        lines = sorted({line_of[wire] for wire in wires})
        column = max([earliest, *(free[line] for line in lines)])
        for _, group in groupby(enumerate(lines), lambda pair: pair[1] - pair[0]):
            run = [line for _, line in group]
            boxes.append(Box(column, run[0], run[-1], label, kind))
        for line in lines:
            free[line] = column + 1
        return column

    tests, selectors = manifest.wires("test"), manifest.wires("select")
    if manifest.factors:
        add(tests, "H" if manifest.tilt == 0.5 else f"tilt {manifest.tilt:.2g}")
        add(tests + selectors if selectors else [], "weights")
        start, steered = max(free), set()
        for factor in sorted(manifest.factors, key=lambda factor: factor.gates):
            verb, wires = (
                _VERBS.get(factor.role, factor.role),
                factor.row + factor.col + factor.flags,
            )
            column = add(wires, f"{verb} {_short(factor)}", verb, start)
            if factor.switch is not None and wires:
                steered.add((column, line_of[factor.switch]))
        boxes += [Box(column, line, line, "", "steer") for column, line in sorted(steered)]
        add(tests + selectors if selectors else [], "weights", earliest=max(free))
        add(manifest.wires("left", "right"), "Bell basis", earliest=max(free))
        add(tests + manifest.wires("axis"), _PARTS.get(manifest.part or "", ""), earliest=max(free))
    if manifest.power or not manifest.factors:
        add(line_of, f"Grover × {manifest.power}" if manifest.factors else "gates")
        add(manifest.wires("phase") if manifest.factors else [], "inverse QFT")
    read = ("phase" if manifest.bits("phase") else "test") if manifest.repeated else None
    measured = [bool(manifest.outputs) and read in (None, r.role) for r in registers]
    return Diagram([f"{r.name}[{len(r.qubits)}]" for r in registers], measured, boxes)


def drawable(text: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in text)


def _short(factor: Factor) -> str:
    name = drawable(factor.name)
    return name if len(name) <= _LONGEST_LABEL else "…" + name[1 - _LONGEST_LABEL :]


def text_lines(drawing: Diagram) -> Iterator[str]:
    """Yield the diagram in box-drawing characters, three text lines to a register."""
    margin = max(map(len, drawing.lines), default=0)
    cells = {
        (box.column, line): box for box in drawing.boxes for line in range(box.top, box.bottom + 1)
    }
    widths = [width + 2 for width in drawing.widths()]
    for line, name in enumerate(drawing.lines):
        above, wire, below = " " * (margin + 2), f"{name:>{margin}} ─", " " * (margin + 2)
        for column, width in enumerate(widths):
            box, blank, rule = cells.get((column, line)), " " * width, "─" * width
            if box is None or box.kind == "steer":
                above, below = f"{above} {blank}  ", f"{below} {blank}  "
                wire += ("●" if box else "─").center(width + 2, "─") + "─"
            else:
                above += f"┌{rule}┐ " if line == box.top else f"│{blank}│ "
                wire += f"┤{box.label.center(width) if line == box.top else blank}├─"
                below += f"└{rule}┘ " if line == box.bottom else f"│{blank}│ "
        rows = above, wire + " measure" * drawing.measured[line], below
        yield from (row.rstrip() for row in rows if row.strip())
