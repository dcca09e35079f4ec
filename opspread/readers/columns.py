"""Picking columns out of a saved table by their headings."""

import csv
import re
from collections.abc import Sequence

from opspread.base.errors import InputError, shown
from opspread.base.text import is_number

_TITLE_LINES = 30


def split_row(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise InputError(f"Cannot read {shown(line)} as a row of a table: {error}.") from error


def counts_up(cells: Sequence[str]) -> bool:
    """Whether a column only numbers its rows, from 0 or from 1."""
    numbers = [float(cell) if is_number(cell) and "," not in cell else None for cell in cells]
    return numbers in (list(range(len(cells))), list(range(1, len(cells) + 1)))


def named_columns(lines: list[str], where: str, *headings: str) -> list[list[str]] | None:
    """For each row, its cells under the headings that start with these patterns; None if no line has them all.

    >>> named_columns(["Run 7", "note;Count;bits", "ok;3;01"], "file", "bit", "count")
    [['01', '3']]
    """
    for start, line in enumerate(lines[:_TITLE_LINES]):
        for delimiter in "\t;,":
            names = split_row(line, delimiter)
            found = [[k for k, name in enumerate(names) if re.match(each, name, re.IGNORECASE)] for each in headings]
            if len(names) > 1 and all(len(places) == 1 for places in found):
                rows = (row for row in lines[start + 1 :] if row.strip(delimiter + " "))
                return [_picked(row, delimiter, names, [place for [place] in found], where) for row in rows]
    return None


def _picked(line: str, delimiter: str, names: list[str], places: list[int], where: str) -> list[str]:
    cells = split_row(line, delimiter)
    if any(cells[len(names) :]):
        raise InputError(f"{where}: the row {shown(line)} has more columns than the heading.")
    for place in places:
        if place >= len(cells) or not cells[place]:
            raise InputError(f"{where}: the row {shown(line)} has nothing under {shown(names[place])}.")
    return [cells[place] for place in places]
