"""A Hamiltonian from a file of Pauli terms."""

import re
from collections.abc import Callable
from itertools import pairwise

from opspread.base.errors import InputError, shown, warn
from opspread.base.limits import MAX_SITES, real
from opspread.base.text import PathLike, has_decimal_comma, parse_number, read_text
from opspread.model.chains import Hamiltonian
from opspread.model.operators import parse_terms, without_subscripts
from opspread.model.paulis import collect, support
from opspread.readers.layouts import Reading, counted, only_fit
from opspread.readers.lines import (
    MAX_MODEL_BYTES,
    STARTS_AS_DATA,
    Body,
    Line,
    as_skipped,
    headed_columns,
    ignored,
    split_body,
)
from opspread.readers.printed_operators import Terms, is_printed, openfermion, refuse_other_forms, sparse_pauli_op
from opspread.readers.tables import counts_up

MAX_TERMS, MAX_LETTERS = 100_000, 300_000

_HEADINGS = {"coefficient": "(coef|value|weight).*", "term": "(term|pauli|op|string).*"}
_NAME = re.compile(r"\s*+(?:H\w{0,20}|op)\s*+:?=\s*+", re.IGNORECASE)
_NUMBER = r"[+-]?(?:\d++(?:[.,]\d*+)?|\.\d++)(?:e[+-]?\d++)?"
_REAL_AS_COMPLEX = re.compile(rf"^\(({_NUMBER})[+-]0(?:\.0*)?j\)$", re.IGNORECASE)
_FACTOR_FIRST = re.compile(rf"({_NUMBER}) *+[;,\t]\s*+([IXYZ].*)", re.IGNORECASE)
_FACTOR_LAST = re.compile(rf"([IXYZ][^;,\t]*?)(?<! )(\s*+[;,]\s*+|\s++)({_NUMBER})", re.IGNORECASE)
_LIKE_A_TERM = re.compile(
    r"(?:(?<![a-rt-w])|(?<=sigma)|(?<=pauli))[xyz][_^({\[q}]*\d|\b[xyz] \d|\b(?:s|sigma|σ)\^?[+-][_({\[]*\d"
    r"""|^[\s"'(\[+-]*[IXYZ_]{2,}[\s"',;:(]++[\d\s.,+\-ej)\]]+$|SparsePauliOp\b[.(]""",
    re.IGNORECASE,
)

Row = tuple[Line, str, str]  # a line, the factor of its terms, and the terms


def table_with_headings(body: Body, sites: int) -> Terms | None:
    """coefficient,term"""
    if not (columns := headed_columns(body, _HEADINGS)):
        return None
    factors = [_REAL_AS_COMPLEX.sub(r"\1", cell) for cell in columns.cells["coefficient"]]
    texts = columns.cells["term"]
    terms = _parsed(list(zip(body.lines, factors, texts, strict=True)), sites)
    titles = [line for line in body.titles if line != columns.heading]
    return terms._replace(skipped=as_skipped(titles) + ignored(columns, one_row_each=len(set(texts)) == len(texts)))


def lines_of_terms(body: Body, sites: int) -> Terms | None:
    """0.5 X1 Y2 - 0.4 Z3, or terms with their factor in a column before or after them."""
    if is_printed(body) or headed_columns(body, _HEADINGS):
        return None
    if body.titles and re.match(r"(index|idx|id|row)?\s*[,;\t]", body.titles[-1].text, re.IGNORECASE):
        raise InputError(
            f"{body.titles[-1].file} numbers its rows. Head the column of coefficients, or save it without an index."
        )
    _check_line_breaks(body.lines)
    lines = _with_signs_carried(body.lines)
    last = [_FACTOR_LAST.fullmatch(line.text) for line in lines]
    in_columns = (len(last) > 1 and all(last)) or any(found and not _may_be_a_constant(found) for found in last)
    rows = [_row(line, found, in_columns) for line, found in zip(lines, last, strict=True)]
    for line, factor, text in rows if any(factor != "1" for _, factor, _ in rows) else ():
        if (
            (factor, text) == ("1", line.text)
            and line.ending.strip(" ")
            and not text[0].isdigit()
            and text[0] not in "+-"
        ):
            raise InputError(f"{line.where}: the cell for the coefficient of {shown(text)} is empty. Fill it in.")
    if len(rows) > 2 and counts_up([factor for _, factor, _ in rows]):
        warn(f"{lines[0].file}: the coefficients count up as row numbers do. If they are such, remove that column.")
    return _parsed(rows, sites)._replace(skipped=as_skipped(body.titles))


LAYOUTS: dict[str, Callable[[Body, int], Terms | None]] = {
    "a table with headings": table_with_headings,
    "lines of Pauli terms": lines_of_terms,
    "OpenFermion's text, whose qubit 0 is site 1": openfermion,
    "a printed SparsePauliOp, whose qubit 0 is site 1": sparse_pauli_op,
}


def read_hamiltonian(path: PathLike, sites: int | None) -> Reading[Hamiltonian]:
    """The chain ends at the last site that the file names, unless `sites` says more."""
    file, text = str(path), without_subscripts(read_text(path, MAX_MODEL_BYTES))
    body = split_body(text, file, _could_be_data, MAX_TERMS, "terms")
    if not body.lines:
        raise InputError(f'{file} holds no Pauli terms. Write one a line, such as "0.25 X1 X2".')
    _check_size("\n".join(line.text for line in body.lines), file)
    if name := _NAME.match(body.lines[0].text):
        body.lines[0] = body.lines[0]._replace(text=body.lines[0].text[name.end() :])
    layouts = {name: _for_chain(layout, sites or MAX_SITES) for name, layout in LAYOUTS.items()}
    if not (fit := only_fit(layouts, body, file, "Remove its heading.")):
        raise InputError(f'{body.lines[0].where} is in no known form. Write a term a line, such as "0.25 X1 X2".')
    layout, found = fit
    if not (occupied := support(string for string, _ in found.terms)):
        raise InputError(f'{file} holds no Pauli terms. Write one a line, such as "0.25 X1 X2".')
    model = Hamiltonian(sites or found.sites or occupied[-1] + 1, collect(found.terms))
    size = f"{counted(len(model.terms), 'term')} on {counted(model.sites, 'site')}"
    return Reading(model, layout, size, found.skipped)


def _for_chain(layout: Callable[[Body, int], Terms | None], sites: int) -> Callable[[Body], Terms | None]:
    return lambda body: layout(body, sites)


def _could_be_data(text: str) -> bool:
    """Anything like a term, even in a notation that we do not read, is not to be skipped."""
    name = _NAME.match(text)
    return bool(STARTS_AS_DATA.match(text, name.end() if name else 0) or _LIKE_A_TERM.search(text))


def _check_size(text: str, file: str) -> None:
    letters = sum(map(text.count, "XYZxyz")) + (0 if "SparsePauliOp" in text[:100] else text.upper().count("I"))
    if letters > MAX_LETTERS or text.count("[") > MAX_TERMS or sum(map(text.count, "+-,")) > 5 * MAX_TERMS:
        raise InputError(f"{file} is over the limit of {MAX_TERMS:,} terms, with {MAX_LETTERS:,} Pauli letters in all.")


def _check_line_breaks(lines: list[Line]) -> None:
    """A line that starts with a letter is a term with the factor 1, unless a long sum was wrapped in mid-term."""
    for above, line in pairwise(lines):
        before = above.text.rstrip("\\ ")
        if not re.match(r"\s*+[XYZ]", line.text, re.I) or not re.search(r"\d\s*+[+-]", before) or before[-1] in "+-":
            continue
        message = f"{line.where}: {shown(line.text.strip())} may be a new term, or the rest of the one above it."
        way_out = "Break a sum only before a sign, and start a new term with its sign or its factor."
        if line.text[0].isspace() > above.text[0].isspace() or above.text.endswith("\\"):
            raise InputError(f"{message} {way_out}")
        if re.search(r"(?<![\w{])[\d.]++[\s*]*+[XYZ]", before, re.I):
            warn(f"{message} It is read as a new term. {way_out}")


def _with_signs_carried(lines: list[Line]) -> list[Line]:
    """A sign at the end of a line belongs to the first term of the next."""
    carried, sign = [], ""
    for line in lines:
        text = line.text.replace('"', " ").strip().removesuffix("\\").rstrip()
        text, sign = (sign + text[:-1].rstrip(), text[-1]) if text.endswith(("+", "-")) else (sign + text, "")
        carried.append(line._replace(text=text))
    if sign:
        raise InputError(f"{lines[-1].where} ends with {sign}, as if the file were cut off. Add the term that follows.")
    return carried


def _may_be_a_constant(found: re.Match[str]) -> bool:
    """Whether the line reads as a sum too, as "Z1 -2" does."""
    return not found[2].strip(" ") and found[3][0] in "+-"


def _row(line: Line, last: re.Match[str] | None, in_columns: bool) -> Row:
    """`last` matches a number after the terms, and `in_columns` tells that the file writes its factors there."""
    if first := _FACTOR_FIRST.fullmatch(line.text):
        return line, first[1], first[2]
    if not last or last[1].endswith(("+", "-")):
        return line, "1", line.text
    is_sum = "+" in last[1] or "-" in last[1]
    if last[2].strip(" ") or (not is_sum and in_columns):
        return line, last[3], last[1]
    if is_sum and _may_be_a_constant(last) and not in_columns:
        return line, "1", line.text
    raise InputError(
        f"{line.where}: in {shown(line.text)}, the last number could be a factor or a constant. "
        'Write a factor before its term, and a constant as in "- 2 I".'
    )


def _parsed(rows: list[Row], sites: int) -> Terms:
    written = " ".join(f"{factor} {text}" for _, factor, text in rows)
    numbers = re.findall(r"(?<!\d)\d++,\d+", written) if "," in written else []
    settled, terms = has_decimal_comma(numbers), []
    for line, factor, text in rows:
        try:
            scale = (
                1.0
                if factor == "1"
                else real("A coefficient", parse_number(factor, "A coefficient", decimal_comma=settled))
            )
            parsed = parse_terms(text, sites, decimal_comma=settled, constants=True)
        except InputError as error:
            refuse_other_forms(line)
            raise InputError(f"{line.where}: {error}") from None
        terms += [(string, scale * value) for string, value in parsed]
        if len(terms) > MAX_TERMS:
            raise InputError(f"{line.file} is over the limit of {MAX_TERMS:,} terms.")
    return Terms(terms)
