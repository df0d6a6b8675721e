"""Pauli sums as tables, such as pandas writes: a column of labels, and their coefficients."""

from __future__ import annotations

import re
from collections.abc import Sequence

from qmsla_qir.encode.matrices import PauliSum
from qmsla_qir.read.numerals import is_label, is_number
from qmsla_qir.read.paulis.terms import Term, is_operator, pauli_sum
from qmsla_qir.read.source import counted, quote
from qmsla_qir.read.tables.grid import Grid
from qmsla_qir.read.tables.triplets import IMAGINARY, REAL

_HEADING = re.compile(r"pauli|operator", re.IGNORECASE)
_INDEX = re.compile(r"|index|id|unnamed: 0|#|n|no\.?", re.IGNORECASE)


def pauli_table(grid: Grid) -> PauliSum | None:
    """Return the sum that a table lists, or None if it has no Pauli strings to lose."""
    source, width = grid.source, len(grid.cells(-1))
    asked = source.options.kind == "pauli"
    sample = [grid.cells(row) for row in range(len(grid) - 1, -1, -(len(grid) // 16 + 1))]
    full = [cells for cells in sample if len(cells) == width]
    column = next((c for c, cells in enumerate(zip(*full, strict=True)) if _are_strings(cells)), 0)
    if width == 1 or (source.options.row_names and not asked):
        return None
    if len(grid) == 2 and (total := _one_row(grid)):
        return total
    if not _are_strings([cells[column] for cells in full]):
        return None
    start = next(r for r in range(len(grid)) if _is_term(grid.cells(r), width, column))
    body, above = grid.part(start), grid.cells(start - 1) if start else []
    header = ([""] * width + above)[-width:]
    rows = [[*body.cells(row), *[""] * width] for row in range(len(body))]
    labels, others = [row[column] for row in rows], [c for c in range(width) if c != column]
    counts = [row[0] for row in rows] == [*map(str, range(len(rows)))]
    if column and width > 2 and _INDEX.fullmatch(header[0]) and (start or counts):
        others.remove(0)
    remarks = [c for c in others if all(is_label(r[c]) and not is_operator(r[c]) for r in rows)]
    others = [c for c in others if c not in remarks]
    if not others:
        return None
    parts = [c for p in (REAL, IMAGINARY) for c in others if re.fullmatch(p, header[c], re.I)]
    named = len(parts) == len(others) == 2
    if not (asked or named) and _name_rows(body, header, labels, others):
        return None
    if len(others) > 1 + (named or asked):
        raise source.error(
            body.place(0, column),
            f"{quote(labels[0])} is a Pauli string with several cells beside it. Give --kind pauli "
            "if those are a real and an imaginary part, or --kind table to drop the strings.",
        )
    for row, label in enumerate(labels):
        if not is_operator(label):
            message = f"{quote(label)} is no Pauli string. Use the letters I, X, Y and Z."
            raise source.error(body.place(row, column), message)
    values = body.values(width, parts if named else others) @ [1, 1j][: len(others)]
    source.notes += [f"{counted(len(remarks), 'column')} of words dropped"] * bool(remarks)
    source.notes += [f"header dropped ({quote(grid.lines[start - 1])})"] * bool(start)
    terms = zip(map(body.place, range(len(body))), labels, values.tolist(), strict=True)
    return pauli_sum(source, [Term(*term) for term in terms])


def _one_row(grid: Grid) -> PauliSum | None:
    """Return the sum that has its labels in a header, as pandas writes a dict."""
    labels, width = [cell for cell in grid.cells(0) if cell], len(grid.cells(1))
    if not all(map(is_operator, labels)) or not _are_strings(labels) or _are_names(labels):
        return None
    if width - len(labels) not in (0, 1):
        return None
    values = grid.part(1).values(width, range(width - len(labels), width))[0].tolist()
    terms = zip(labels, values, strict=True)
    return pauli_sum(grid.source, [Term(grid.place(0), *term) for term in terms])


def _name_rows(body: Grid, header: list[str], labels: list[str], others: list[int]) -> bool:
    """Whether strings may name a matrix's rows. A warning is left if that is in doubt."""
    if header[1:] == labels:  # as in a Pauli transfer matrix
        return True
    if len(others) == 1 and any(map(_HEADING.search, header)):
        return False
    variables = len(others) > 1 and all(re.fullmatch(r".[0-9]+", label) for label in labels)
    names = variables or _are_names([*filter(is_operator, labels)] or labels)
    square = len(others) == len(labels) > 1 and 0 not in others
    if all(map(is_operator, labels)) and (len(others) == 1 if names else square):
        body.source.doubt("a Pauli sum", "--kind pauli")
    return names or square


def _are_names(labels: Sequence[str]) -> bool:
    """X, Y and Z also name axes, and R names things X1, X2, X3."""
    numbered = [f"{labels[0][:1]}{number}" for number in range(1, len(labels) + 1)]
    return max(map(len, labels)) == 1 or list(labels) == numbered


def _are_strings(cells: Sequence[str]) -> bool:
    """Whether half the cells are Pauli strings, and not I, II, III or Mathematica's I alone."""
    found = [cell for cell in cells if is_operator(cell) and not cell.islower()]
    lengths = {len(cell) for cell in found if cell.isalpha() and cell != "I"}
    return 2 * len(found) >= len(cells) and len(lengths) < 2 and bool({*found} - {"I", "II"})


def _is_term(cells: list[str], width: int, column: int) -> bool:
    """Whether a row is no title or header, even if its label is mistyped."""
    if len(cells) != width:
        return False
    filled = [cell for cell in cells if cell]
    is_numbering = filled == [*map(str, range(len(filled)))]  # as pandas heads its columns
    return is_operator(cells[column]) or (any(map(is_number, cells)) and not is_numbering)
