"""On-site fields from a file."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from opspread.base.errors import InputError, shown, warn
from opspread.base.limits import MAX_SITES, real
from opspread.base.text import PathLike, as_text, has_decimal_comma, is_number, parse_number, read_bytes, split_numbers
from opspread.readers.layouts import Reading, counted, only_fit
from opspread.readers.lines import (
    MAX_MODEL_BYTES,
    STARTS_AS_DATA,
    Body,
    Columns,
    Line,
    as_skipped,
    headed_columns,
    ignored,
    joined,
    split_body,
)
from opspread.readers.literals import NPY_START, entries, parse_literal, parse_npy
from opspread.readers.tables import ROW_HEADING, counts_up

_FIELD = r"fields?.*|hs?|h_?[zij]|h[\W_].*"
_SITE = r"site.*|qubit|j|i"
_LABEL = re.compile(
    r"\s*+(?:\w++\s*+[=:]\s*+(?=[\[({]|(?:np\.)?array\()|(?:h|hz|h_z|fields?)\s*+(?:=|:(?=\s*+\S++\s++\S))\s*+)", re.I
)
_VALUE_START = re.compile(r"[\[{]|\((?![\d.,]++\)(?!$))|(np\.)?array\(")  # An accountant's (0.3) is -0.3, and no tuple.
_OPENING = re.compile(r"\s*+([\[(]\s*+($|np\.)|\{|(np\.)?array\()")
_NUMBER = r"[+-]?+(?:\d++[.,]?+\d*+|\.\d++)(?:[eE][+-]?\d++)?+"
_LAST_NUMBERS = re.compile(rf"""(?<![\w.-])({_NUMBER}(?:[\s;,]++{_NUMBER})*+)[\s"')\]]*+$""")
_PARAMETER = re.compile(r"w|l|n|j|disorder|delta|seed|run|reali[sz]ation|version|sample", re.IGNORECASE)
_COUPLINGS = ("delta", "hopping", "transverse")


class Cells(NamedTuple):
    """What a layout finds: each field as it was written, with where it stands."""

    cells: list[tuple[str, Any]]
    skipped: tuple[str, ...]


def table_with_headings(body: Body) -> Cells | None:
    """site,h"""
    if _is_value(body) or not (columns := _headed(body)):
        return None
    if "site" in columns.cells and not counts_up(columns.cells["site"]):
        raise InputError(f"{columns.heading.file}: the sites must count up one by one, from 0 or 1.")
    for name, cells in columns.others if "site" not in columns.cells else ():
        if ROW_HEADING.fullmatch(name) and len(set(cells)) > 1 and not counts_up(cells):
            raise InputError(
                f"{columns.heading.file}: the row numbers do not count up one by one, so rows may be missing, sorted "
                "or from several chains. Put the rows of one chain in the order of its sites."
            )
    numbered = "site" in columns.cells or any(counts_up(cells) for _, cells in columns.others)
    titles = [line for line in body.titles if line != columns.heading]
    skipped = as_skipped(titles) + ignored(columns, one_row_each=numbered)
    return Cells([(line.where, cell) for line, cell in zip(body.lines, columns.cells["field"], strict=True)], skipped)


def list_or_dict(body: Body) -> Cells | None:
    """[-0.3, 1.25], array([-0.3, 1.25]), {"fields": [...]} or {"1": -0.3, "2": 1.25}"""
    if not _is_value(body):
        return None
    first, *rest = body.lines
    file, text = first.file, joined([first._replace(text=_unlabelled(first.text)), *rest])
    if re.fullmatch(r"\s*+[\[(][^\[\](){}]*+[\])]\s*+", text):  # NumPy prints no commas, and people type decimal ones.
        if "..." in text:
            raise InputError(f"{file}: '...' stands for fields that were not printed. Save them with np.savetxt.")
        value: Any = split_numbers(re.sub("[\"']", " ", text), file)
    else:
        value = parse_literal(text, file)
    value, skipped = _from_dict(value, file) if isinstance(value, Mapping) else (value, ())
    return Cells(_items(value, file), as_skipped(body.titles) + skipped)


def one_row(body: Body) -> Cells | None:
    """-0.3, 1.25, 0.8"""
    if len(body.lines) > 1 or _is_value(body) or _headed(body):
        return None
    [line] = _unquoted(body.lines)
    if re.fullmatch(r"[+-]?\d+,\d+", line.text):
        raise InputError(f"{line.where}: {shown(line.text)} could be one field or two. Use decimal points.")
    cells = split_numbers(line.text, line.where)
    if cells[0] == "0" and cells[1:] and not any(cell.lstrip("+-").isdigit() for cell in cells[1:]):
        warn(f"{line.where}: '0' is read as the first field. If it is the row's number, remove it; if not, write 0.0.")
    return Cells([(line.where, cell) for cell in cells], as_skipped(body.titles))


def one_column(body: Body) -> Cells | None:
    """A field on each line."""
    lines = _unquoted(body.lines)
    if len(lines) < 2 or not all(is_number(line.text) for line in lines) or _headed(body):
        return None
    _warn_of_a_heading(body.lines[0], [line.text for line in lines])
    return Cells([(line.where, line.text) for line in lines], as_skipped(body.titles))


def sites_and_fields(body: Body) -> Cells | None:
    """On each line a site's number, counting up from 0 or 1, and its field."""
    lines = _unquoted(body.lines)
    pandas = body.lines[0].text.strip() == ",0"
    rows = [re.split(r"\s*+[;,:]\s*+|\s++", line.text, maxsplit=1) for line in lines[pandas:]]
    if len(lines) < 2 or any(len(row) != 2 or not is_number(row[1]) for row in rows) or _headed(body):
        return None
    cells = [(line.where, field) for line, (_, field) in zip(lines[pandas:], rows, strict=True)]
    return Cells(cells, as_skipped(body.titles + body.lines[:pandas])) if counts_up([row[0] for row in rows]) else None


LAYOUTS: dict[str, Callable[[Body], Cells | None]] = {
    "a table with headings": table_with_headings,
    "a list": list_or_dict,
    "a row of numbers": one_row,
    "a column of numbers": one_column,
    "a column of sites and one of fields": sites_and_fields,
}


def read_fields(path: PathLike) -> Reading[list[float]]:
    data, file = read_bytes(path, MAX_MODEL_BYTES), str(path)
    if data.startswith(NPY_START):
        layout, found = "a NumPy array", Cells(_items(parse_npy(data, file), file), ())
    else:
        layout, found = _from_text(as_text(data, file), file)
    _check_count(len(found.cells), file)
    settled = has_decimal_comma([cell for _, cell in found.cells if isinstance(cell, str)])
    fields = [
        real(f"{where}: a field", parse_number(cell, where, decimal_comma=settled) if isinstance(cell, str) else cell)
        for where, cell in found.cells
    ]
    return Reading(fields, layout, counted(len(fields), "field"), found.skipped)


def _from_text(text: str, file: str) -> tuple[str, Cells]:
    body = split_body(text, file, _could_be_data, MAX_SITES, "fields")
    if not body.lines:
        raise InputError(f"{file} holds no numbers. List one field for each site.")
    content = "\n".join(line.text for line in body.lines)
    if len(content) > 100 * MAX_SITES or content.count(",") > 20 * MAX_SITES:
        raise InputError(f"{file} holds far more than the limit of {MAX_SITES:,} fields, one for each site.")
    if body.titles and body.titles[-1].text.strip('" ').lower() in ("site", "sites") and len(body.lines) > 1:
        raise InputError(f"{file} has a column of sites, and none of fields.")
    if fit := only_fit(LAYOUTS, body, file, "Use decimal points, or head the columns with: site, h."):
        return fit
    line = next((line for line in _unquoted(body.lines) if not is_number(line.text)), body.lines[0])
    raise InputError(
        f"{line.where}: cannot read {shown(line.text)}. Give the fields in one row, or one a line, "
        "alone or after site numbers that count up. Start a title with #."
    )


def _could_be_data(text: str) -> bool:
    """A title may hold numbers, as "W = 6.5" and "Fields for 12 sites" do. "ca. 0.3" and "h1 = 0.3" are no titles."""
    if STARTS_AS_DATA.match(text) or _OPENING.match(text) or _unlabelled(text) not in ("", text.strip()):
        return True
    if not (ending := _LAST_NUMBERS.search(text, max(len(text) - 100, 0))):
        return bool(re.search(r"[,;\t]\s*+[+-]?\d*\.?\d++\s*+[,;\t]", text))  # a row that starts with a note
    before, numbers = text[: ending.start()].strip(), ending[1]
    if re.search(r"(\bin|∈|~ ?\w*) ?[\[(]$", before):
        return False  # a range, as in "h in [-5, 5]"
    name = before.strip(" =:\"'")
    if not is_number(numbers) or before.endswith((",", ";")) or re.fullmatch(r"(?i)(hz?|fields?|site)[\W\d_]*", name):
        return True
    return not (before.endswith(("=", ":")) or _PARAMETER.fullmatch(name) or " " in name or numbers.isdigit())


def _headed(body: Body) -> Columns | None:
    with_sites = headed_columns(body, {"site": _SITE, "field": _FIELD})
    return with_sites or headed_columns(body, {"field": _FIELD}, alone=True)


def _is_value(body: Body) -> bool:
    return _VALUE_START.match(_unlabelled(body.lines[0].text)) is not None


def _unlabelled(text: str) -> str:
    return text[label.end() :] if (label := _LABEL.match(text)) else text.strip()


def _unquoted(lines: list[Line]) -> list[Line]:
    return [line._replace(text=re.sub("[\"']", " ", _unlabelled(line.text)).strip()) for line in lines]


def _from_dict(record: Mapping[Any, Any], file: str) -> tuple[Any, tuple[str, ...]]:
    pairs = entries(record)
    if counts_up([str(key) for key, _ in pairs]):
        return [field for _, field in pairs], ()
    found = [k for k, (key, _) in enumerate(pairs) if re.fullmatch(_FIELD, str(key), re.IGNORECASE)]
    if len(found) != 1:
        raise InputError(f'{file} is a dict, and must have one entry "fields", or else keys that count the sites.')
    _, fields = pairs.pop(found[0])
    for key in [key for key, _ in pairs if str(key).lower() in _COUPLINGS]:
        warn(f"{file} also gives {key}, which is not read from it. Give --{str(key).lower()}.")
    fields = (
        _from_dict(fields, file)[0] if isinstance(fields, Mapping) and counts_up(list(map(str, fields))) else fields
    )
    return fields, tuple(f"the entry {shown(key)}" for key, _ in pairs)


def _items(value: Any, file: str) -> list[tuple[str, Any]]:
    """The items of a list or an array. A matrix will do if it has one row or one column."""
    if not isinstance(value, list | tuple | np.ndarray):
        raise InputError(f"{file} holds {shown(value)}, and not a list of fields.")
    try:
        array = value if isinstance(value, np.ndarray) else np.array(value, object)
    except ValueError:
        raise InputError(f"{file} holds lists within lists. Give one list, with a field for each site.") from None
    if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
        raise InputError(f"{file} holds an array of shape {array.shape}. Give one row: the fields of one chain.")
    _check_count(array.size, file)
    return [(f"{file}, item {k}", item) for k, item in enumerate(array.ravel().tolist(), 1)]


def _check_count(count: int, file: str) -> None:
    if not 1 <= count <= MAX_SITES:
        raise InputError(f"{file} holds {count:,} fields; it needs one for each site, from 1 to {MAX_SITES:,}.")


def _warn_of_a_heading(first: Line, cells: list[str]) -> None:
    """The first line of a column can be both a field and something else."""
    values = [abs(float(cell.replace(",", "."))) for cell in cells]
    stands_out = cells[0].isdigit() and not any(cell.lstrip("+-").isdigit() for cell in cells[1:])
    if cells[0] == "0" and not all(cell.lstrip("+-").isdigit() for cell in cells):
        other = "the heading that pandas writes"
    elif stands_out and values[0] == len(cells) - 1:
        other = "the number of sites"
    elif _LABEL.match(first.text) and cells[0][0] != "-" and values[0] >= max(values):
        other = "the strength of the disorder"
    else:
        return
    way_out = "If so, remove it." + (f" If not, write it as {cells[0]}.0." if cells[0].isdigit() else "")
    warn(f"{first.where}: {shown(first.text)} is read as the first field, but may be {other}. {way_out}")
