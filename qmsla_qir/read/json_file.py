"""JSON that holds a Pauli sum, or a matrix as a list of rows."""

from __future__ import annotations

import json
import re
from collections import Counter
from typing import Any

import numpy as np

from qmsla_qir.encode.matrices import Array, PauliSum
from qmsla_qir.read.numerals import parse_number
from qmsla_qir.read.paulis.terms import Term, is_operator, pauli_sum, sites_label
from qmsla_qir.read.source import Source, quote

MARK = re.compile(r'\A\s*(?:\{\s*"|\[\s*[\[{])')
_LABEL = re.compile(r"(?:pauli\w*|label|term|op|operator|string)s?", re.IGNORECASE)


def read_json(source: Source) -> Array | PauliSum:
    """Read `{"XZ": 0.5}`, `[["XZ", 0.5]]` or `[[1, 2], [3, 4]]`, at the top or under a key."""
    source.check_roughly(source.text.count(",") / 4, "entries or more")
    with source.decoding("JSON file"):
        value = json.loads(source.text, object_pairs_hook=_object)
        if isinstance(value, dict) and not _is_matrix(value):
            keys = [key for key, member in value.items() if _is_matrix(member)]
            value = value[source.choose(keys, "variable", source.options.variable)]
        if terms := _terms(value):
            return pauli_sum(source, [_term(source, label, number) for label, number in terms])
        return _rows(source, value)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"the key {quote(key)} is given twice")
    return members


def _is_matrix(value: Any) -> bool:
    return _is_rows(value) or bool(_terms(value))


def _is_rows(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], list)


def _terms(value: Any) -> list[tuple[Any, Any]]:
    """Return the labels and coefficients of a Pauli sum, or nothing for any other value."""
    pairs = list(value.items()) if isinstance(value, dict) else []
    if isinstance(value, list):
        pairs = [_pair(item) for item in value]
    elif pairs and not is_operator(pairs[0][0]) and (records := _records(value)):
        pairs = [_pair(record) for record in records]
    labels = sum(isinstance(label, str) and is_operator(label) for label, _ in pairs)
    nested = any(_is_rows(coefficient) for _, coefficient in pairs)
    return pairs if 2 * labels >= len(pairs) and not nested else []


def _records(table: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the rows of a table that pandas has saved by its index or by its columns."""
    parts = [dict(enumerate(p)) if isinstance(p, list) else p for p in table.values()]
    if not all(isinstance(part, dict) and part.keys() == parts[0].keys() for part in parts):
        return []
    if any(map(_LABEL.fullmatch, table)):
        return [{name: p[row] for name, p in zip(table, parts, strict=True)} for row in parts[0]]
    return [part for part in table.values() if isinstance(part, dict)]


def _pair(item: Any) -> tuple[Any, Any]:
    if isinstance(item, dict):
        labels = (item[key] for key in item if _LABEL.fullmatch(key))
        label = next((text for text in labels if is_operator(str(text))), item.get("label"))
        if isinstance(label, str) and isinstance(item.get("qubits"), list):
            label = sites_label(label, item["qubits"])
        parts = {key: item[key] for key in ("real", "imag") if key in item}
        return label, next((item[key] for key in item if key.lower().startswith("coef")), parts)
    if isinstance(item, list) and [*map(type, item[:2])] == [str, list] and len(item) == 3:
        return sites_label(item[0], item[1]), item[2]
    if isinstance(item, list) and len(item) == 2:
        first, second = item
        if isinstance(first, dict) and all(map(str.isdecimal, first)):  # HamLib's {"0": "X"}
            return sites_label([*map(str, first.values())], list(first)), second
        return (first, second) if isinstance(first, str) and is_operator(first) else (second, first)
    return item, None


def _number(value: Any) -> complex | None:
    """Return the value of `1.5`, `"1+2j"`, `[1, 2]` or `{"real": 1, "imag": 2}`."""
    if isinstance(value, str):
        return parse_number(value)
    if isinstance(value, dict) and value and value.keys() <= {"real", "imag"}:
        value = [value.get("real", 0), value.get("imag", 0)]
    if isinstance(value, list) and len(value) == 2 and {*map(type, value)} <= {int, float}:
        return complex(*value)
    return float(value) if type(value) in (int, float) else None


def _term(source: Source, label: Any, written: Any) -> Term:
    place, coefficient = f"term {quote(str(label))}", _number(written)
    if not isinstance(label, str) or not is_operator(label or "[]"):
        raise source.error(place, "this is no Pauli label. Use the letters I, X, Y and Z.")
    if coefficient is None:
        message = f"{quote(str(written))} is no coefficient. Give a number or [real, imag]."
        raise source.error(place, message)
    return Term(place, label or "[]", coefficient)


def _rows(source: Source, rows: Any) -> Array:
    if not _is_rows(rows) or not rows[0]:
        raise source.error("", 'it holds no matrix. Write [[1, 2], [3, 4]] or {"XZ": 0.5}.')
    values = []
    for number, row in enumerate(rows, 1):
        cells = row if isinstance(row, list) else []
        values.append([None if isinstance(cell, list) else _number(cell) for cell in cells])
        if len(cells) != len(rows[0]) or None in values[-1]:
            message = f"{quote(str(row))} is not a list of {len(rows[0])} numbers. Correct it."
            raise source.error(f"row {number}", message)
    return np.array(values)
