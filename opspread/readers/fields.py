"""On-site fields from a file, in any of the `LAYOUTS`."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from opspread.base.errors import InputError, shown, warn
from opspread.base.limits import MAX_SITES, real
from opspread.base.text import PathLike, as_text, has_decimal_comma, is_number, parse_number, read_bytes, split_numbers
from opspread.readers.field_lines import (
    could_be_fields,
    starts_a_value,
    strip_label,
    strip_labels_and_quotes,
    warn_of_a_heading,
    warn_of_a_lone_label,
    warn_of_a_row_number,
    warn_of_doubtful_titles,
)
from opspread.readers.headed_tables import Columns, headed_columns, skip_the_rest
from opspread.readers.layouts import Reading, counted, only_fit
from opspread.readers.lines import MAX_MODEL_BYTES, Body, as_skipped, join_lines, split_body
from opspread.readers.literals import NPY_START, entries, parse_literal, parse_npy
from opspread.readers.tables import ROW_HEADING, counts_up

_FIELD_HEADING = r"fields?.*|hs?|h_?[zij]|h[\W_].*"
_SITE_HEADING = r"site.*|qubit|j|i"
_FLAT_LIST = re.compile(r"\s*+[\[(][^\[\](){}]*+[\])]\s*+")
_BETWEEN_CELLS = re.compile(r"\s*+[;,:]\s*+|\s++")
_COUPLINGS = ("delta", "hopping", "transverse")


class Cell(NamedTuple):
    """One field as it was written."""

    where: str
    written: Any  # text, or an item of a list or an array


class Cells(NamedTuple):
    """What a layout finds."""

    cells: list[Cell]
    skipped: tuple[str, ...]


def table_with_headings(body: Body) -> Cells | None:
    """site,h"""
    if starts_a_value(body.lines[0]):
        return None
    columns = _find_columns(body)
    if not columns:
        return None
    _check_order(columns)
    is_numbered = "site" in columns.cells or any(counts_up(cells) for _, cells in columns.others)
    cells = [Cell(line.where, field) for line, field in zip(body.lines, columns.cells["field"], strict=True)]
    return Cells(cells, skip_the_rest(body, columns, one_row_each=is_numbered))


def list_or_dict(body: Body) -> Cells | None:
    """[-0.3, 1.25], array([-0.3, 1.25]), {"fields": [...]} or {"1": -0.3, "2": 1.25}"""
    first, *rest = body.lines
    if not starts_a_value(first):
        return None
    unlabelled = first._replace(text=strip_label(first.text))
    value = _parse_value(join_lines([unlabelled, *rest]), first.file)
    skipped = as_skipped(body.titles)
    if isinstance(value, Mapping):
        value, other_entries = _fields_in_dict(value, first.file)
        skipped += other_entries
    return Cells(_cells_of_list(value, first.file), skipped)


def one_row(body: Body) -> Cells | None:
    """-0.3, 1.25, 0.8"""
    if len(body.lines) > 1 or starts_a_value(body.lines[0]) or _find_columns(body):
        return None
    [line] = strip_labels_and_quotes(body.lines)
    if re.fullmatch(r"[+-]?\d+,\d+", line.text):
        raise InputError(f"{line.where}: {shown(line.text)} could be one field or two. Use decimal points.")
    fields = split_numbers(line.text, line.where)
    warn_of_a_row_number(line, fields)
    return Cells([Cell(line.where, field) for field in fields], as_skipped(body.titles))


def one_column(body: Body) -> Cells | None:
    """A field on each line."""
    lines = strip_labels_and_quotes(body.lines)
    fields = [line.text for line in lines]
    if len(fields) < 2 or not all(map(is_number, fields)) or _find_columns(body):
        return None
    warn_of_a_heading(body.lines[0], fields)
    warn_of_a_lone_label(body.lines)
    return Cells([Cell(line.where, line.text) for line in lines], as_skipped(body.titles))


def sites_and_fields(body: Body) -> Cells | None:
    """On each line a site's number, counting up from 0 or 1, and its field."""
    if len(body.lines) < 2:
        return None
    lines, titles = body
    has_pandas_heading = lines[0].text.strip() == ",0"
    if has_pandas_heading:
        titles = [*titles, lines[0]]
        lines = lines[1:]

    sites = []
    cells = []
    for line in strip_labels_and_quotes(lines):
        row = _BETWEEN_CELLS.split(line.text, maxsplit=1)
        if len(row) != 2 or not is_number(row[1]):
            return None
        sites.append(row[0])
        cells.append(Cell(line.where, row[1]))
    if _find_columns(body) or not counts_up(sites):
        return None
    return Cells(cells, as_skipped(titles))


LAYOUTS: dict[str, Callable[[Body], Cells | None]] = {
    "a table with headings": table_with_headings,
    "a list": list_or_dict,
    "a row of numbers": one_row,
    "a column of numbers": one_column,
    "a column of sites and one of fields": sites_and_fields,
}


def read_fields(path: PathLike) -> Reading[list[float]]:
    """The field of each site, from a text file or a NumPy array."""
    data = read_bytes(path, MAX_MODEL_BYTES)
    file = str(path)
    if data.startswith(NPY_START):
        layout = "a NumPy array"
        found = Cells(_cells_of_list(parse_npy(data, file), file), skipped=())
    else:
        layout, found = _read_text(as_text(data, file), file)
    _check_count(len(found.cells), file)

    decimal_comma = has_decimal_comma([cell.written for cell in found.cells if isinstance(cell.written, str)])
    fields = []
    for where, field in found.cells:
        if isinstance(field, str):
            field = parse_number(field, where, decimal_comma=decimal_comma)
        fields.append(real(f"{where}: a field", field))
    return Reading(fields, layout, counted(len(fields), "field"), found.skipped)


def _read_text(text: str, file: str) -> tuple[str, Cells]:
    """The name of the layout that fits, and what it finds."""
    body = split_body(text, file, could_be_fields, MAX_SITES, "fields")
    if not body.lines:
        raise InputError(f"{file} holds no numbers. List one field for each site.")
    content = "\n".join(line.text for line in body.lines)
    if len(content) > 100 * MAX_SITES or content.count(",") > 20 * MAX_SITES:
        raise InputError(f"{file} holds far more than the limit of {MAX_SITES:,} fields, one for each site.")
    last_title = body.titles[-1].text if body.titles else ""
    if last_title.strip('" ').lower() in ("site", "sites") and len(body.lines) > 1:
        raise InputError(f"{file} has a column of sites, and none of fields.")

    fit = only_fit(LAYOUTS, body, file, "Use decimal points, or head the columns with: site, h.")
    if fit:
        if not starts_a_value(body.lines[0]):  # Brackets leave no doubt where the fields start.
            warn_of_doubtful_titles(body.titles)
        return fit
    unreadable = (line for line in strip_labels_and_quotes(body.lines) if not is_number(line.text))
    line = next(unreadable, body.lines[0])
    raise InputError(
        f"{line.where}: cannot read {shown(line.text)}. Give the fields in one row, or one a line, "
        "alone or after site numbers that count up. Start a title with #."
    )


def _find_columns(body: Body) -> Columns | None:
    with_sites = headed_columns(body, {"site": _SITE_HEADING, "field": _FIELD_HEADING})
    return with_sites or headed_columns(body, {"field": _FIELD_HEADING}, alone=True)


def _check_order(columns: Columns) -> None:
    """Refuse a table whose sites, or else whose row numbers, show that it is not one chain in order."""
    file = columns.heading.file
    if "site" in columns.cells:
        if not counts_up(columns.cells["site"]):
            raise InputError(f"{file}: the sites must count up one by one, from 0 or 1.")
        return
    for name, cells in columns.others:
        numbers_the_rows = ROW_HEADING.fullmatch(name) and len(set(cells)) > 1
        if numbers_the_rows and not counts_up(cells):
            raise InputError(
                f"{file}: the row numbers do not count up one by one, so rows may be missing, sorted "
                "or from several chains. Put the rows of one chain in the order of its sites."
            )


def _parse_value(text: str, file: str) -> Any:
    """A flat list is split as text, since NumPy prints no commas and people type decimal ones."""
    if not _FLAT_LIST.fullmatch(text):
        return parse_literal(text, file)
    if "..." in text:
        raise InputError(f"{file}: '...' stands for fields that were not printed. Save them with np.savetxt.")
    return split_numbers(re.sub("[\"']", " ", text), file)


def _fields_in_dict(record: Mapping[Any, Any], file: str) -> tuple[Any, tuple[str, ...]]:
    """The fields, and the names of the entries that are skipped."""
    pairs = entries(record)
    keys = [str(key) for key, _ in pairs]
    if counts_up(keys):
        return [field for _, field in pairs], ()

    places = [place for place, key in enumerate(keys) if re.fullmatch(_FIELD_HEADING, key, re.IGNORECASE)]
    if len(places) != 1:
        raise InputError(f'{file} is a dict, and must have one entry "fields", or else keys that count the sites.')
    _, fields = pairs.pop(places[0])
    for key, _ in pairs:
        if str(key).lower() in _COUPLINGS:
            warn(f"{file} also gives {key}, which is not read from it. Give --{str(key).lower()}.")
    is_by_site = isinstance(fields, Mapping) and counts_up([str(key) for key in fields])
    if is_by_site:
        fields, _ = _fields_in_dict(fields, file)
    return fields, tuple(f"the entry {shown(key)}" for key, _ in pairs)


def _cells_of_list(value: Any, file: str) -> list[Cell]:
    """The items of a list or an array. A matrix will do if it has one row or one column."""
    if not isinstance(value, list | tuple | np.ndarray):
        raise InputError(f"{file} holds {shown(value)}, and not a list of fields.")
    try:
        array = value if isinstance(value, np.ndarray) else np.array(value, object)
    except ValueError:
        raise InputError(f"{file} holds lists within lists. Give one list, with a field for each site.") from None
    is_one_line = array.ndim < 2 or (array.ndim == 2 and 1 in array.shape)
    if not is_one_line:
        raise InputError(f"{file} holds an array of shape {array.shape}. Give one row: the fields of one chain.")
    _check_count(array.size, file)
    items = array.ravel().tolist()
    return [Cell(f"{file}, item {number}", item) for number, item in enumerate(items, 1)]


def _check_count(count: int, file: str) -> None:
    if not 1 <= count <= MAX_SITES:
        raise InputError(f"{file} holds {count:,} fields; it needs one for each site, from 1 to {MAX_SITES:,}.")
