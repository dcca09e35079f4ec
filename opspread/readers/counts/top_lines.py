"""Telling apart the lines at the top of a table of counts: titles, the heading, and the first row of data."""

import re

from opspread.base.errors import shown, warn
from opspread.base.text import is_number
from opspread.readers.counts.headings import role_of
from opspread.readers.counts.keys import KEY
from opspread.readers.tables import MAX_TITLE_LINES, split_rows

_LIKE_A_KEY = re.compile(r"(?<![\w.:/-])(?:0x[0-9a-f]+|[01Oo]{2,})(?![\w./-])")  # O may be a mistyped 0.
_WORD = re.compile(r"[^\W\d]{2}")


def is_value(cell: str) -> bool:
    """Whether a cell holds a key, a number or a truth value."""
    return bool(KEY.fullmatch(cell)) or is_number(cell) or cell.lower() in ("true", "false")


def join_register_names(line: str) -> str:
    """Make one word of "system bits", so that spaces can separate the headings."""
    return re.sub(r"(?i)\b(system|ancilla) (bits|register)\b", r"\1_\2", line)


def names_columns(row: list[str]) -> bool:
    """Whether a row is a heading that names the bits or the counts."""
    if any(map(is_number, row)):
        return False
    return any(role_of(name.lower()) in ("bits", "count", "system", "ancilla") for name in row)


def names_both_registers(names: list[str]) -> bool:
    """Whether every name is a known heading, with the system's and the ancilla's among them."""
    roles = [role_of(name) for name in names]
    return all(roles) and "system" in roles and "ancilla" in roles


def is_pandas_heading(row: list[str]) -> bool:
    """pandas heads unnamed columns 0, 1, 2 and so on, after an empty cell for its index."""
    names = row[1:] if row[:1] == [""] else row
    return bool(names) and all(name == str(number) for number, name in enumerate(names))


def only_numbers_columns(row: list[str]) -> bool:
    """Whether a row is a heading such as "0,1,2,3" or "q0 q1 q2 q3"."""
    are_numbered_names = len(row) > 1 and all(re.fullmatch(r"[a-z_]+\[?\d+\]?", cell.lower()) for cell in row)
    return are_numbered_names or is_pandas_heading(row)


def first_data_row(rows: list[list[str]], where: str) -> int:
    """Under a heading that names the columns, a row may hold words too. Otherwise it holds only bits and numbers."""
    headed_width = 0
    for index, row in enumerate(rows):
        has_key = any(KEY.fullmatch(cell) or _is_key_from_a_spreadsheet(cell) for cell in row)
        has_only_values = all(map(is_value, row))
        is_row_of_bits = len(row) > 3 and has_only_values
        fits_the_heading = 1 < len(row) <= headed_width
        if is_row_of_bits or (has_key and (has_only_values or fits_the_heading)):
            is_heading = _heads_the_rest(row, rows[index + 1 :], where)
            return index + 1 if is_heading else index
        if row[:1] == [""] and is_pandas_heading(row):
            return index + 1
        if names_columns(row):
            headed_width = len(row)
    return len(rows)


def could_be_data(line: str, row: list[str], first_data: list[str]) -> bool:
    """Whether a line above the table may be a mistyped row of it, and so must not be skipped."""
    first_cell = row[0] if row else ""
    is_error_cell = line.lstrip().startswith("#") and not names_columns(row)  # Comments are gone by now.
    if is_number(first_cell) or KEY.fullmatch(first_cell) or is_error_cell or _is_mostly_digits(first_cell):
        return True

    widths = set()
    for cell in filter(KEY.fullmatch, first_data):
        widths |= {len(cell), *map(len, cell.split())}
    for found in _LIKE_A_KEY.finditer(line):
        key = found[0]
        if key.startswith("0x"):
            return True
        if len(key) not in widths or not key.strip("Oo"):
            continue
        is_before_a_count = re.fullmatch(r"\W+\d+\W*", line[found.end() :])
        is_among_words = _WORD.search(line.replace(key, ""))
        if key.startswith("0") or is_before_a_count or not is_among_words:
            return True
    return False


def commented_heading(above: list[str], delimiter: str | None, where: str) -> list[str]:
    """np.savetxt writes its heading as a comment. One that names the two registers decides which is which."""
    for line in reversed(above[-3:]):
        text = join_register_names(line).lstrip("# ").lower()
        for mark in (delimiter, None, ","):
            [names] = split_rows([text], mark, where)
            if names_both_registers(names):
                return names
    return []


def _is_key_from_a_spreadsheet(cell: str) -> bool:
    """A spreadsheet turns a long bitstring into a number such as 1.01E+11."""
    return "e+" in cell.lower() and is_number(cell)


def _is_mostly_digits(cell: str) -> bool:
    digits = [character for character in cell if character.isdigit()]
    return cell.replace(" ", "").isalnum() and 2 * len(digits) > len(cell)


def _heads_the_rest(row: list[str], rest: list[list[str]], where: str) -> bool:
    """Whether a row "0" or "0,1" is pandas' heading. It can be data only where keys have lost their leading zeros."""
    if not rest or not is_pandas_heading(row):
        return False
    keeps_leading_zeros = any(re.match("0[01xb]", cell) for later in rest for cell in later[:2])
    if row[0] == "" or len(row) > 2 or keeps_leading_zeros:
        return True
    has_longer_keys = any(len(later[0]) > 1 for later in rest if later)
    if len(rest) >= MAX_TITLE_LINES // 2 or has_longer_keys:
        warn(f"{where} starts with {shown(','.join(row))}, which is read as data. If it is pandas' heading, remove it.")
    return False
