"""The lines and cells of a saved table."""

import csv
import re
from collections.abc import Iterable, Sequence

from opspread.base.errors import InputError
from opspread.base.text import is_number

MAX_TITLE_LINES = 100

NOT_AN_ERROR_CELL = r"(?![A-Z/0]+[!?]|N/A|#+\s*[,;\t])"
"""What may follow the # of a comment. A spreadsheet's #DIV/0!, #N/A and ### stand for data."""
ROW_HEADING = re.compile(
    r"|#|index|idx|id|row|no\.?|nr\.?|unnamed: 0|(shot|row|sample)[ _]?(id|index|idx|no|nr|num\w*)"
)
NOTE_HEADING = re.compile(r"(note|comment|remark|description|source|bemerkung|kommentar)\w*")


def split_rows(lines: Iterable[str], delimiter: str | None, where: str) -> list[list[str]]:
    """The cells of each line, without their quotes and without empty ones at the end. None splits at spaces.

    >>> split_rows(['="01"; "0,5";;'], ";", "The file")
    [['01', '0,5']]
    """
    rows = []
    for line in lines:
        try:
            if delimiter and '"' in line:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            else:
                cells = line.split(delimiter)
        except csv.Error as error:
            raise InputError(f"{where} is not a table that can be read: {error}.") from error
        row = [cell.strip("='\" \t") for cell in cells]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
    return rows


def counts_up(cells: Sequence[str]) -> bool:
    """Whether a column only numbers its rows, from 0 or from 1."""
    start = 0 if cells and _holds(cells[0], 0) else 1
    return all(_holds(cell, number) for number, cell in enumerate(cells, start))


def _holds(cell: str, number: int) -> bool:
    return is_number(cell) and "," not in cell and float(cell) == number
