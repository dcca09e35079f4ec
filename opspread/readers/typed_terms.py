"""Hamiltonians as people type them: sums of terms such as "0.5 X1 Y2", or tables of coefficients and terms."""

import re
from itertools import pairwise
from typing import NamedTuple

from opspread.base.errors import InputError, shown, warn
from opspread.base.limits import real
from opspread.base.text import has_decimal_comma, parse_number
from opspread.model.operators import parse_terms
from opspread.model.paulis import PauliString
from opspread.readers.headed_tables import headed_columns, skip_the_rest
from opspread.readers.lines import Body, Line, as_skipped
from opspread.readers.printed_operators import Terms, is_printed, refuse_other_forms
from opspread.readers.tables import counts_up

MAX_TERMS = 100_000

_HEADINGS = {"coefficient": "(coef|value|weight).*", "term": "(term|pauli|op|string).*"}
_INDEX_HEADING = re.compile(r"(index|idx|id|row)?\s*[,;\t]", re.IGNORECASE)
_NUMBER = r"[+-]?(?:\d++(?:[.,]\d*+)?|\.\d++)(?:e[+-]?\d++)?"
_REAL_AS_COMPLEX = re.compile(rf"^\(({_NUMBER})[+-]0(?:\.0*)?j\)$", re.IGNORECASE)
_FACTOR_FIRST = re.compile(rf"(?P<factor>{_NUMBER}) *+[;,\t]\s*+(?P<terms>[IXYZ].*)", re.IGNORECASE)
_FACTOR_LAST = re.compile(
    rf"(?P<terms>[IXYZ][^;,\t]*?)(?<! )(?P<gap>\s*+[;,]\s*+|\s++)(?P<number>{_NUMBER})", re.IGNORECASE
)
_STARTS_WITH_A_PAULI = re.compile(r"\s*+[XYZ]", re.IGNORECASE)
_SIGN_BETWEEN_TERMS = re.compile(r"\d\s*+[+-]")
_FACTOR_BEFORE_A_PAULI = re.compile(r"(?<![\w{])[\d.]++[\s*]*+[XYZ]", re.IGNORECASE)
_SIGNS = ("+", "-")


class Row(NamedTuple):
    """A line, cut into a sum of terms and the factor that a column of its own gives them."""

    line: Line
    terms: str
    factor: str = "1"


def table_with_headings(body: Body, sites: int) -> Terms | None:
    """coefficient,term"""
    columns = headed_columns(body, _HEADINGS)
    if not columns:
        return None
    texts = columns.cells["term"]
    factors = [_REAL_AS_COMPLEX.sub(r"\1", cell) for cell in columns.cells["coefficient"]]
    rows = [Row(line, text, factor) for line, text, factor in zip(body.lines, texts, factors, strict=True)]
    terms = _parse_rows(rows, sites)
    are_distinct = len(set(texts)) == len(texts)
    return Terms(terms, skipped=skip_the_rest(body, columns, one_row_each=are_distinct))


def lines_of_terms(body: Body, sites: int) -> Terms | None:
    """0.5 X1 Y2 - 0.4 Z3, or terms with their factor in a column before or after them."""
    if is_printed(body) or headed_columns(body, _HEADINGS):
        return None
    file = body.lines[0].file
    if body.titles and _INDEX_HEADING.match(body.titles[-1].text):
        raise InputError(f"{file} numbers its rows. Head the column of coefficients, or save it without an index.")
    for above, line in pairwise(body.lines):
        _check_line_break(above, line)

    rows = _cut_rows(_carry_signs(body.lines))
    _check_empty_cells(rows)
    if len(rows) > 2 and counts_up([row.factor for row in rows]):
        warn(f"{file}: the coefficients count up as row numbers do. If they are such, remove that column.")
    return Terms(_parse_rows(rows, sites), skipped=as_skipped(body.titles))


def _check_line_break(above: Line, line: Line) -> None:
    """A line that starts with a letter is a term with the factor 1, unless a long sum was wrapped in mid-term."""
    if not _STARTS_WITH_A_PAULI.match(line.text):
        return
    before = above.text.rstrip("\\ ")
    if not _SIGN_BETWEEN_TERMS.search(before) or before.endswith(_SIGNS):
        return

    message = f"{line.where}: {shown(line.text.strip())} may be a new term, or the rest of the one above it."
    way_out = "Break a sum only before a sign, and start a new term with its sign or its factor."
    is_indented = line.text[0].isspace() and not above.text[0].isspace()
    if is_indented or above.text.endswith("\\"):
        raise InputError(f"{message} {way_out}")
    if _FACTOR_BEFORE_A_PAULI.search(before):
        warn(f"{message} It is read as a new term. {way_out}")


def _carry_signs(lines: list[Line]) -> list[Line]:
    """Move a sign at the end of a line to the first term of the next."""
    mended = []
    carried_sign = ""
    for line in lines:
        text = line.text.replace('"', " ").strip()
        text = text.removesuffix("\\").rstrip()
        last_sign = text[-1] if text.endswith(_SIGNS) else ""
        text = text.removesuffix(last_sign).rstrip()
        mended.append(line._replace(text=carried_sign + text))
        carried_sign = last_sign
    if carried_sign:
        raise InputError(
            f"{lines[-1].where} ends with {carried_sign}, as if the file were cut off. Add the term that follows."
        )
    return mended


def _cut_rows(lines: list[Line]) -> list[Row]:
    """A number after the terms is their factor if every line has one, or if some line cannot be read otherwise."""
    endings = [_FACTOR_LAST.fullmatch(line.text) for line in lines]
    all_end_in_numbers = len(endings) > 1 and all(endings)
    some_ends_in_a_factor = any(ending and not _may_be_a_constant(ending) for ending in endings)
    factors_come_last = all_end_in_numbers or some_ends_in_a_factor
    return [_cut_row(line, ending, factors_come_last) for line, ending in zip(lines, endings, strict=True)]


def _cut_row(line: Line, ending: re.Match[str] | None, factors_come_last: bool) -> Row:
    """`ending` is the line's match of `_FACTOR_LAST`."""
    start = _FACTOR_FIRST.fullmatch(line.text)
    if start:
        return Row(line, start["terms"], start["factor"])
    if not ending or ending["terms"].endswith(_SIGNS):
        return Row(line, line.text)

    is_sum = "+" in ending["terms"] or "-" in ending["terms"]
    if _has_own_cell(ending) or (factors_come_last and not is_sum):
        return Row(line, ending["terms"], ending["number"])
    if is_sum and _may_be_a_constant(ending) and not factors_come_last:
        return Row(line, line.text)
    raise InputError(
        f"{line.where}: in {shown(line.text)}, the last number could be a factor or a constant. "
        'Write a factor before its term, and a constant as in "- 2 I".'
    )


def _has_own_cell(ending: re.Match[str]) -> bool:
    """Whether more than spaces separate the last number from the terms."""
    return bool(ending["gap"].strip(" "))


def _may_be_a_constant(ending: re.Match[str]) -> bool:
    """Whether the line reads as a sum too, as "Z1 -2" does."""
    return not _has_own_cell(ending) and ending["number"].startswith(_SIGNS)


def _check_empty_cells(rows: list[Row]) -> None:
    """Where a file has a column of factors, an empty cell in it does not mean 1."""
    if all(row.factor == "1" for row in rows):
        return
    for line, terms, factor in rows:
        has_no_factor_cell = factor == "1" and terms == line.text
        ends_in_empty_cell = bool(line.ending.strip(" "))
        starts_with_own_factor = terms[:1].isdigit() or terms.startswith(_SIGNS)
        if has_no_factor_cell and ends_in_empty_cell and not starts_with_own_factor:
            raise InputError(f"{line.where}: the cell for the coefficient of {shown(terms)} is empty. Fill it in.")


def _parse_rows(rows: list[Row], sites: int) -> list[tuple[PauliString, float]]:
    written = " ".join(f"{row.factor} {row.terms}" for row in rows)
    numbers_with_commas = re.findall(r"(?<!\d)\d++,\d+", written) if "," in written else []
    decimal_comma = has_decimal_comma(numbers_with_commas)

    terms = []
    for row in rows:
        try:
            factor = _parse_factor(row.factor, decimal_comma)
            parsed = parse_terms(row.terms, sites, decimal_comma=decimal_comma, constants=True)
        except InputError as error:
            refuse_other_forms(row.line)
            raise InputError(f"{row.line.where}: {error}") from None
        terms += [(string, factor * value) for string, value in parsed]
        if len(terms) > MAX_TERMS:
            raise InputError(f"{row.line.file} is over the limit of {MAX_TERMS:,} terms.")
    return terms


def _parse_factor(text: str, decimal_comma: bool) -> float:
    if text == "1":  # Most lines have no factor of their own, and a file can have very many.
        return 1.0
    return real("A coefficient", parse_number(text, "A coefficient", decimal_comma=decimal_comma))
