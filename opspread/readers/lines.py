"""What files of fields and of Hamiltonians share: numbered lines, titles, and tables with headings."""

import re
from collections.abc import Callable, Mapping
from itertools import islice
from typing import NamedTuple

from opspread.base.errors import InputError, shown, warn
from opspread.base.text import is_number
from opspread.readers.tables import MAX_TITLE_LINES, NOT_AN_ERROR_CELL, NOTE_HEADING, ROW_HEADING, split_rows

MAX_MODEL_BYTES = 16 * 2**20

STARTS_AS_DATA = re.compile(r"""\s*+[\[{]\s*+[\[({"']|[\s\[("'+-]*+([.,]?\d|#|nan\b|inf(inity)?\b|\S[.,]\d+$)""", re.I)
"""A line that is data, if perhaps mistyped."""

_COMMENT = re.compile(rf"#{NOT_AN_ERROR_CELL}.*|^(```|//).*", re.MULTILINE)
_CONTENT = re.compile(r"""^[ \t;,"]*+\S.*""", re.MULTILINE)
_MISSING_VALUE = re.compile(r'^""$', re.MULTILINE)
_MAX_COMMENTS, _MAX_CHARACTERS = 10**6, 4 * 10**6


class Line(NamedTuple):
    file: str
    number: int
    text: str  # without the empty cells at its end
    ending: str = ""  # the commas or semicolons that stood there

    @property
    def where(self) -> str:
        return f"{self.file}, line {self.number}"


class Body(NamedTuple):
    """A file from its first line of data on, and the lines above that."""

    lines: list[Line]
    titles: list[Line]


class Columns(NamedTuple):
    heading: Line
    cells: dict[str, list[str]]  # of the columns that were asked for
    others: list[tuple[str, list[str]]]  # (heading, cells)


def split_body(text: str, file: str, could_be_data: Callable[[str], object], most: int, what: str) -> Body:
    """Drop comments and empty lines. A line at the top is a title only if it cannot be data."""
    if text.count("#") + text.count("//") + text.count("```") > _MAX_COMMENTS:
        raise InputError(f"{file} has over {_MAX_COMMENTS:,} comments. Keep only its {what}.")
    text = _COMMENT.sub("", text) if "#" in text or "//" in text or "```" in text else text
    if len(text) > _MAX_CHARACTERS:
        raise InputError(f"{file} is too long for the limit of {most:,} {what}: over {_MAX_CHARACTERS:,} characters.")
    if missing := _MISSING_VALUE.search(text):
        number = text.count("\n", 0, missing.start()) + 1
        raise InputError(f'{file}, line {number}: "" is how pandas writes a missing value. Fill it in.')
    lines, number, position = [], 1, 0
    for found in islice(_CONTENT.finditer(text), most + MAX_TITLE_LINES + 1):
        number, position = number + text.count("\n", position, found.start()), found.start()
        kept = found[0].rstrip(" \t;,")
        lines.append(Line(file, number, kept, found[0][len(kept) :]))
    if len(lines) > most + MAX_TITLE_LINES:
        raise InputError(f"{file} has more lines than the limit of {most:,} {what}.")
    top = lines[:MAX_TITLE_LINES]
    start = next((k for k, line in enumerate(top) if len(line.text) > 1000 or could_be_data(line.text)), len(top))
    return Body(lines[start:], lines[:start])


def joined(lines: list[Line]) -> str:
    """The lines as one text, in which each stands at its own number."""
    above = [1, *(line.number for line in lines)]
    text = "".join("\n" * (line.number - k) + line.text + line.ending for line, k in zip(lines, above, strict=False))
    return text.rstrip(" \t;,")


def as_skipped(titles: list[Line]) -> tuple[str, ...]:
    return tuple(f"line {line.number} ({shown(line.text.strip())})" for line in titles)


def headed_columns(body: Body, wanted: Mapping[str, str], *, alone: bool = False) -> Columns | None:
    """The columns under the last title that has a heading for each of the `wanted` patterns; None if none has.

    With `alone`, the other headings must be those of row numbers or of notes.
    """
    for line in reversed(body.titles):
        for delimiter in ("\t", ";", ",", None):
            [names] = split_rows([line.text.lower()], delimiter, line.where)
            found = {
                key: [k for k, name in enumerate(names) if re.fullmatch(each, name)] for key, each in wanted.items()
            }
            if len(names) < 2 or not all(found.values()) or not _lies_above(names, delimiter, body.lines[0]):
                continue
            if alone and sum(not _is_aside(name) for name in names) > len(wanted):
                continue
            for places in found.values():
                if len(places) > 1:
                    raise InputError(
                        f"{line.where}: keep only one of {' and '.join(shown(names[k]) for k in places[:2])}."
                    )
            return _columns(body, line, delimiter, names, {key: place for key, [place] in found.items()})
    return None


def _lies_above(names: list[str], delimiter: str | None, first: Line) -> bool:
    """Whether the names head a table, and are no mere title such as "Site fields" or "Fields, run A"."""
    if delimiter:
        return delimiter in first.text + first.ending and not any("=" in name for name in names)
    return (
        len(names) == len(first.text.split()) == 2
        and names[0] in ("site", "j", "i")
        and first.text.split()[0].isdigit()
    )


def _is_aside(name: str) -> bool:
    return bool(ROW_HEADING.fullmatch(name) or NOTE_HEADING.fullmatch(name))


def _columns(body: Body, heading: Line, delimiter: str | None, names: list[str], places: dict[str, int]) -> Columns:
    rows = split_rows((line.text for line in body.lines), delimiter, heading.file)
    # A row whose wanted cells are all empty looks like a title, but under the heading it is a row that lacks them.
    for line in body.titles[body.titles.index(heading) + 1 :]:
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
    others = [(name, columns[k]) for k, name in enumerate(names) if k not in places.values()]
    return Columns(heading, {key: columns[place] for key, place in places.items()}, others)


def ignored(columns: Columns, *, one_row_each: bool) -> tuple[str, ...]:
    """Describe the other columns, or refuse one that could change the meaning, as where a site or term has two rows."""
    for name, cells in columns.others:
        is_imaginary = name.startswith("im") and any(is_number(cell) and cell.strip("+-0.,") for cell in cells)
        if not is_imaginary and (len(set(cells)) == 1 or _is_aside(name)):
            continue
        if is_imaginary or not one_row_each:
            raise InputError(f"{columns.heading.where}: the column {shown(name)} could change the meaning. Remove it.")
        warn(f"{columns.heading.file}: the column {shown(name)} is ignored, and does not enter the model.")
    return tuple(f"the column {shown(name)}" for name, _ in columns.others)
