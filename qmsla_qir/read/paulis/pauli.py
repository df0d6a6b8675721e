"""Pauli sums as text: `0.5 XZI`, `XZI 0.5`, OpenFermion's `0.5 [X0 Z1] +` and their like."""

from __future__ import annotations

import cmath
import re
from collections.abc import Iterator
from typing import NamedTuple

from qmsla_qir.encode.matrices import PauliSum, masks
from qmsla_qir.errors import QmslaError
from qmsla_qir.limits import check_limit
from qmsla_qir.read.numerals import decimal_mark, is_number, parse_number
from qmsla_qir.read.source import Source, quote

_SITE = r"[IXYZ]_?[0-9]{1,9}"
_OPERATOR = re.compile(
    rf"(?<![\w.])(\[ *\]|\[ *{_SITE}(?: +{_SITE})* *\]|{_SITE}(?:[ *]*{_SITE})*|[IXYZ]+|[ixyz]+)"
    r"(?![\w.])"
)
_COMMENT = re.compile(r"#|//|^\s*%")
_PADDING = " \t\u00a0,;:*\"'"
_COEFFICIENT = r"[-+−]? ?\(?[-+−]?[0-9.][-+0-9.eEj]{0,60}\)?"
_FIRST_TERMS = (
    rf"{_COEFFICIENT}[ \t,;*]+(?:[IXYZ]+|\[[ 0-9XYZ]*\]|{_SITE}(?: {_SITE})*)",
    rf"(?:[IXYZ]{{2,}}[ \t,;:]+|[IXYZ]+ *\n(?=.*\n[IXYZ])){_COEFFICIENT}",
)
MARK = re.compile(  # comments, perhaps a header, and a term
    rf"\A(?:\s*+[#%].*+\n)*+\s*+(?:[A-Za-z][^0-9\n]*+\n)?"
    rf"(?:{'|'.join(_FIRST_TERMS)})[ \t+]*(?:[\n#]|\Z)"
)


class Term(NamedTuple):
    """A term as it is written, and where."""

    place: str
    operator: str
    coefficient: complex


def read_pauli(source: Source) -> PauliSum:
    """Read a sum. The last letter of a label is on qubit 0; `X3` is on qubit 3."""
    return pauli_sum(source, list(_terms(source)))


def is_operator(text: str) -> bool:
    """Whether text is a product of Pauli matrices."""
    return bool(_OPERATOR.fullmatch(text))


def _lines(source: Source) -> list[tuple[str, str]]:
    """Return the place and text of each line, from the first that may hold a term."""
    bare = (_COMMENT.split(line, 1)[0].strip(_PADDING) for line in source.lines())
    lines = [(f"line {number}", line) for number, line in enumerate(bare, 1) if line]
    start = next((row for row, (_, line) in enumerate(lines[:10]) if not _is_title(line)), 0)
    if start:
        source.notes.append(f"header dropped ({quote(lines[0][1])})")
    return lines[start:]


def _is_title(line: str) -> bool:
    words = re.split(r"[\s,;:*]+", line)
    if not line[0].isalpha() or _OPERATOR.match(line) or "=" in line:
        return False
    if is_operator(words[-1]) or is_operator(words[0].upper()) or "[" in line:
        return False
    return len(words) > 2 or not (words[0].isupper() or any(map(is_number, words)))


def _terms(source: Source) -> Iterator[Term]:
    lines = _lines(source)
    source.check_roughly(len(lines) // 2, "terms or more")
    if any(is_number(line) for _, line in lines[:2]) and _alternate(lines):
        pairs = zip(lines[::2], lines[1::2], strict=True)
        lines = [(place, f"{first} {second}") for (place, first), (_, second) in pairs]
    marks = (decimal_mark(word) for _, line in lines for word in re.split(r"[\s;*]+", line))
    decimal = source.options.decimal or next((m for m in marks if m in (".", ",")), ".")
    sign = ""
    for place, line in lines:
        pieces = _OPERATOR.split(sign + re.sub(r"^\w+ *= *", "", line))
        sign = "-" if pieces[-1].strip() == "-" else ""
        pieces[-1] = "" if pieces[-1].strip() in ("+", "-") else pieces[-1]
        if len(pieces) == 3 and not pieces[0].strip(_PADDING):
            pieces = [pieces[2], pieces[1], ""]
        if len(pieces) == 1 or pieces[-1].strip(_PADDING):
            raise _not_a_term(source, place, line)
        for index in range(0, len(pieces) - 1, 2):
            written = pieces[index].strip(_PADDING)
            coefficient = _coefficient(written, decimal)
            if "," in written and not source.options.decimal:
                _check_comma(source, place, line, written, decimal)
            if coefficient is None or (index and not written.startswith(("+", "-", "−"))):
                raise _not_a_term(source, place, line)
            yield Term(place, pieces[index + 1], coefficient)
    if sign:
        raise _not_a_term(source, *lines[-1])


def _alternate(lines: list[tuple[str, str]]) -> bool:
    """Whether labels and coefficients take turns, each on a line of its own."""
    return len(lines) % 2 == 0 and any(is_operator(line) for _, line in lines[:2])


def _not_a_term(source: Source, place: str, line: str) -> QmslaError:
    return source.error(
        place,
        f"{quote(line)} is not a Pauli term. Write a finite number and the letters I, X, Y and Z, "
        "as in '0.5 XZI' or '0.5 [X2 Z1]'.",
    )


def _check_comma(source: Source, place: str, line: str, written: str, decimal: str) -> None:
    separates = line.count(",") > written.count(",") and len(_OPERATOR.findall(line)) == 1
    if separates or (decimal == "." and decimal_mark(written) == "?"):
        message = f"the comma in {quote(written)} may not mark decimals. If so, give --decimal ,"
        raise source.error(place, message)


def _coefficient(written: str, decimal: str) -> complex | None:
    """Return the value of the likes of `0.5`, `- 0.5`, `+ -0.5`, `-(1+2j)`, `-` or nothing."""
    if written in ("", "+", "-", "−"):
        return -1 if written in ("-", "−") else 1
    value = parse_number(written, decimal)
    if value is None and written[0] in "+-−":
        rest = written[1:].strip()
        value = parse_number(rest, decimal)
        if value is not None and value.real and value.imag and not rest.startswith("("):
            return None  # the sign of "- 1+2j" could be meant for either part
        return value if value is None or written[0] == "+" else -value
    return value


def pauli_sum(source: Source, terms: list[Term]) -> PauliSum:
    """Return the sum of terms, on as many qubits as the labels have or the sites reach."""
    if not terms:
        raise source.error("", "there are no terms in it. Write one a line, as in '0.5 XZI'.")
    source.check_entries(len(terms), "terms")
    sites = [_sites(source, term) for term in terms]
    reach = max(max(found or [0]) + 1 for found in sites)
    labels = [term for term, found in zip(terms, sites, strict=True) if found is None]
    if len(labels) < len(terms):
        labels = [term for term in labels if term.operator.upper() != "I"]
    qubits = len(labels[0].operator) if labels else reach
    check_limit("qubits", max(qubits, reach), f"{source.name} acts on {{}} qubits")
    check_limit("bytes", len(terms) * qubits // 4, f"{source.name} needs {{}} bytes for its terms")
    for term in labels:
        if len(term.operator) != qubits or reach > qubits:
            raise source.error(
                term.place,
                f"{quote(term.operator)} has {len(term.operator)} letters, but other terms act on "
                f"{max(qubits, reach)} qubits. Pad the labels with I to one length.",
            )
    total = PauliSum.from_terms(
        qubits, ((_masks(t, found), t.coefficient) for t, found in zip(terms, sites, strict=True))
    )
    if not all(map(cmath.isfinite, total.terms.values())):
        place = next((term.place for term in terms if not cmath.isfinite(term.coefficient)), "")
        raise source.error(place, "a coefficient is NaN or infinite. Give a finite number.")
    return total


def _sites(source: Source, term: Term) -> dict[int, str] | None:
    """Return the letter on each qubit of `X0 Z1`, or None for a label such as `XZI`."""
    if term.operator.isalpha():
        return None
    found = re.findall(r"([IXYZ])_?([0-9]+)", term.operator)
    sites = {int(qubit): letter for letter, qubit in found}
    if len(sites) < len(found):
        message = f"{quote(term.operator)} names a qubit twice. Multiply it out."
        raise source.error(term.place, message)
    return sites


def _masks(term: Term, sites: dict[int, str] | None) -> tuple[int, int]:
    if sites is None:
        return masks(term.operator.upper())
    x = sum(1 << qubit for qubit, letter in sites.items() if letter in "XY")
    return x, sum(1 << qubit for qubit, letter in sites.items() if letter in "YZ")
