"""Tables of fields or of terms, whose headings say which columns to read."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from opspread.base.errors import InputError, shown, warn
from opspread.base.text import is_number
from opspread.readers.lines import Body, Line, as_skipped
from opspread.readers.tables import NOTE_HEADING, ROW_HEADING, split_rows

_DELIMITERS = ("\t", ";", ",", None)  # None stands for spaces.


class Columns(NamedTuple):
    """A table, cut into columns."""

    heading: Line
    cells: dict[str, list[str]]  # of the columns that were asked for
    others: list[tuple[str, list[str]]]  # (heading, cells)


def headed_columns(body: Body, wanted: Mapping[str, str], *, alone: bool = False) -> Columns | None:
    """The columns under the last title that has a heading for each of the `wanted` patterns; None if none has.

    With `alone`, the other headings must be those of row numbers or of notes.
    """
    for line in reversed(body.titles):
        for delimiter in _DELIMITERS:
            [names] = split_rows([line.text.lower()], delimiter, line.where)
            matches = {key: _places_matching(pattern, names) for key, pattern in wanted.items()}
            if not all(matches.values()) or not _heads_a_table(names, delimiter, body.lines[0]):
                continue
            meaningful = [name for name in names if not _is_aside(name)]
            if alone and len(meaningful) > len(wanted):
                continue
            places = {key: _only_place(found, names, line) for key, found in matches.items()}
            return _cut_columns(body, line, delimiter, names, places)
    return None


def skip_the_rest(body: Body, columns: Columns, *, one_row_each: bool) -> tuple[str, ...]:
    """Name the titles and the other columns as skipped, or refuse a column that could change the meaning.

    Any column that varies could do so, unless it is known that each site or term has `one_row_each`.
    """
    for name, cells in columns.others:
        is_imaginary_part = name.startswith("im") and any(_is_nonzero(cell) for cell in cells)
        is_harmless = len(set(cells)) == 1 or _is_aside(name)
        if is_harmless and not is_imaginary_part:
            continue
        if is_imaginary_part or not one_row_each:
            raise InputError(f"{columns.heading.where}: the column {shown(name)} could change the meaning. Remove it.")
        warn(f"{columns.heading.file}: the column {shown(name)} is ignored, and does not enter the model.")
    titles = [line for line in body.titles if line != columns.heading]
    return as_skipped(titles) + tuple(f"the column {shown(name)}" for name, _ in columns.others)


def _places_matching(pattern: str, names: list[str]) -> list[int]:
    return [place for place, name in enumerate(names) if re.fullmatch(pattern, name)]


def _only_place(places: list[int], names: list[str], heading: Line) -> int:
    if len(places) > 1:
        raise InputError(f"{heading.where}: keep only one of {shown(names[places[0]])} and {shown(names[places[1]])}.")
    return places[0]


def _heads_a_table(names: list[str], delimiter: str | None, first_row: Line) -> bool:
    """Whether the names are headings, and no mere title such as "Site fields" or "Fields, run A"."""
    if len(names) < 2:
        return False
    if delimiter:
        has_assignment = any("=" in name for name in names)
        return delimiter in first_row.text + first_row.ending and not has_assignment
    cells = first_row.text.split()
    has_two_columns = len(names) == len(cells) == 2
    return has_two_columns and names[0] in ("site", "j", "i") and cells[0].isdigit()


def _is_aside(name: str) -> bool:
    """Whether the heading is that of row numbers or of notes."""
    return bool(ROW_HEADING.fullmatch(name) or NOTE_HEADING.fullmatch(name))


def _is_nonzero(cell: str) -> bool:
    return is_number(cell) and bool(cell.strip("+-0.,"))


def _cut_columns(body: Body, heading: Line, delimiter: str | None, names: list[str], places: dict[str, int]) -> Columns:
    rows = split_rows((line.text for line in body.lines), delimiter, heading.file)
    # A row whose wanted cells are all empty looks like a title, but under the heading it is a row that lacks them.
    titles_below = body.titles[body.titles.index(heading) + 1 :]
    for line in titles_below:
        if re.search(r"\d", line.text):
            raise InputError(f"{line.where}: cannot read {shown(line.text)} as a row of the table.")

    for line, row in zip(body.lines, rows, strict=True):
        if len(row) > len(names):
            raise InputError(f"{line.where}: the row {shown(line.text)} has more columns than the heading.")
        row += [""] * (len(names) - len(row))
        for place in places.values():
            if not row[place]:
                raise InputError(f"{line.where}: the row {shown(line.text)} has nothing under {shown(names[place])}.")

    columns = [list(column) for column in zip(*rows, strict=True)]
    wanted = {key: columns[place] for key, place in places.items()}
    others = [(name, columns[place]) for place, name in enumerate(names) if place not in places.values()]
    return Columns(heading, wanted, others)
