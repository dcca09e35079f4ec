"""Models from files: on-site fields, or Pauli terms."""

import re

from opspread.base.errors import InputError, shown
from opspread.base.limits import MAX_SITES, real, whole
from opspread.base.text import PathLike, has_decimal_comma, is_number, parse_number, read_text, split_numbers
from opspread.model.chains import Hamiltonian
from opspread.model.operators import parse_terms
from opspread.model.paulis import PauliString, collect, support
from opspread.readers.columns import counts_up, named_columns

_MAX_BYTES = 16 * 2**20
_ASSIGNED = re.compile(
    r"^(\w+\s*=\s*(?=[\[an])|(h|fields?)\s*=\s*)?((np\.)?array\()?", re.IGNORECASE
)  # as Python prints
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*|^```.*")  # #DIV/0! is a spreadsheet's error, and no comment
# A line that is data, if perhaps mistyped, and so must not be skipped as a heading.
_NUMBER_LIKE = re.compile(r"""[\s\[("']*[+-]?([.,]?\d|#|nan\b|inf(inity)?\b|\S[.,]\d+$)""", re.IGNORECASE)


def _lines(path: PathLike) -> list[tuple[str, str]]:
    """Where each line is and what it holds, without comments and empty lines."""
    lines = enumerate(read_text(path, _MAX_BYTES).split("\n"), 1)
    stripped = ((number, _COMMENT.sub("", line).rstrip(" \t;,")) for number, line in lines)
    return [(f"{path}, line {number}", line) for number, line in stripped if line]


def read_fields(path: PathLike) -> list[float]:
    """One row of numbers, one column, or a column of site numbers and one of fields. Headings are skipped."""
    lines = _lines(path)
    if named := named_columns([line for _, line in lines], str(path), "site", r"field|h\b|h_"):
        if not counts_up([site for site, _ in named]):
            raise InputError(f"{path}: the sites must count up one by one, from 0 or 1.")
        cells = [(f"{path}, site {site}", field) for site, field in named]
    else:
        cells = _unnamed_fields(lines, path)
    settled = has_decimal_comma([cell for _, cell in cells])
    return [parse_number(cell, where, decimal_comma=settled) for where, cell in cells]


def _unnamed_fields(lines: list[tuple[str, str]], path: PathLike) -> list[tuple[str, str]]:
    lines = [(where, _ASSIGNED.sub("", line)) for where, line in lines]
    headings = next((index for index, (_, line) in enumerate(lines) if _NUMBER_LIKE.match(line)), len(lines))
    if headings and lines[headings - 1][1].strip('" ').lower() in ("site", "sites"):
        raise InputError(f"{path} has a column of sites, and none of fields.")
    lines = [(where, re.sub("[\"']", " ", line).strip()) for where, line in lines[headings:]]
    if not lines:
        raise InputError(f"{path} holds no numbers. List one field for each site.")
    if lines[0][1].startswith("["):  # a printed list or array, which may be wrapped
        lines = [(str(path), " ".join(line for _, line in lines))]
    if len(lines) == 1:
        return [(lines[0][0], cell) for cell in _row(*lines[0], path)]
    if not all(is_number(line) for _, line in lines):
        return _second_column(lines)
    if counts_up([line.partition(",")[0] for _, line in lines]) and all("," in line for _, line in lines):
        raise InputError(f"{path} could hold decimal commas, or site numbers and fields. Use decimal points.")
    return lines


def _row(where: str, line: str, path: PathLike) -> list[str]:
    if re.fullmatch(r"[+-]?\d+,\d+", line):
        raise InputError(f"{path}: {shown(line)} could be one field or two. Use decimal points.")
    return split_numbers(line, where)


def _second_column(lines: list[tuple[str, str]]) -> list[tuple[str, str]]:
    rows = [(where, re.split(r"\s*[;,]\s*|\s+", line, maxsplit=1)) for where, line in lines]
    if all(len(row) == 2 for _, row in rows) and counts_up([row[0] for _, row in rows]):
        return [(where, row[1]) for where, row in rows]
    where, line = next((where, line) for where, line in lines if not is_number(line))
    raise InputError(f"{where}: cannot read {shown(line)}. Give one field a line, after its site number or alone.")


def read_hamiltonian(path: PathLike, sites: int | None) -> Hamiltonian:
    """Terms such as "0.25 X1 X2", one or more a line, or a table of coefficients and what they multiply."""
    lines = _lines(path)
    if named := named_columns([line for _, line in lines], str(path), "coef|value|weight", "term|pauli|op|string"):
        rows = [(str(path), factor, text) for factor, text in named]
    else:
        start = next((index for index, (_, line) in enumerate(lines) if not _is_heading(line)), len(lines))
        if start and re.match(r"(index|idx)?\s*[,;\t]", lines[start - 1][1], re.IGNORECASE):
            raise InputError(f"{path} numbers its rows. Head the column of coefficients, or save it without an index.")
        rows = [(where, *_factor_and_text(line)) for where, line in lines[start:]]
    settled = has_decimal_comma(re.findall(r"\d+,\d+", " ".join(f"{factor} {text}" for _, factor, text in rows)))
    terms: list[tuple[PauliString, float]] = []
    for where, factor, text in rows:
        try:
            scale = real("A coefficient", parse_number(factor, "A coefficient", decimal_comma=settled))
            parsed = parse_terms(text, sites or MAX_SITES, decimal_comma=settled)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        terms += [(string, scale * value) for string, value in parsed]
    if not (occupied := support(string for string, _ in terms)):
        raise InputError(f'{path} holds no Pauli terms. Write one a line, such as "0.25 X1 X2".')
    return Hamiltonian(whole("sites", sites or occupied[-1] + 1, 1, MAX_SITES), collect(terms))


def _is_heading(line: str) -> bool:
    """Anything like a term, even in a notation that we do not read, is not to be skipped."""
    term = re.search(r"(?<![a-rt-w])[XYZ]_?\{?\d|\b[IXYZ]{2,}\b.*\d$", line, re.IGNORECASE)
    return not (_NUMBER_LIKE.match(line) or term)


def _factor_and_text(line: str) -> tuple[str, str]:
    """A coefficient in a column of its own, before or after the terms; 1 if there is none."""
    line = line.replace('"', " ").strip()
    number = r"(?P<factor>[+-]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[+-]?\d+)?)"
    for pattern in (rf"(?P<text>[IXYZ][^;,\t]*?)\s*[;,\s]\s*{number}", rf"{number}\s*[;,\t]\s*(?P<text>[IXYZ].*)"):
        if found := re.fullmatch(pattern, line, re.IGNORECASE):
            return found["factor"], found["text"]
    return "1", line
