"""Cutting a text file of counts into titles, a heading and columns, with every line accounted for."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from opspread.base.errors import InputError, shown, warn
from opspread.base.limits import MAX_SITES, require_memory
from opspread.base.text import is_number
from opspread.readers.counts.headings import role_of
from opspread.readers.counts.tally import KEY
from opspread.readers.tables import MAX_TITLE_LINES, NOT_AN_ERROR_CELL, split_rows

_NO_CONTENT = re.compile(rf"""[\s,;|"]*+$|\s*+(#{NOT_AN_ERROR_CELL}|```|//)|[\s|:]*+---[-|:\s]*+$""")
_MAX_LINE = 100 * MAX_SITES


@dataclass(frozen=True)
class Table:
    """Equal lines are kept once, as a file with a line for each shot has few different ones."""

    where: str
    lines: list[str]  # all of the file
    body: list[str]  # the different lines of data
    repeats: list[int]  # how often each stands in the file
    columns: list[tuple[str, ...]]
    names: list[str] | None  # in lower case
    spaced: bool  # Spaces separate the columns, and so may also split a key into its registers.
    skipped: tuple[str, ...]

    def place(self, row: int) -> str:
        return f"{self.where}, line {self.lines.index(self.body[row]) + 1}"

    @cached_property
    def roles(self) -> list[str | None]:
        return [role_of(name) for name in self.names] if self.names else [None] * len(self.columns)

    @cached_property
    def hold_keys(self) -> list[bool]:
        return [all(map(KEY.fullmatch, set(column))) for column in self.columns]


def cut(text: str, where: str) -> Table:
    require_memory(40 * len(text), f"Reading {where}", "Analyse it in parts.")
    lines = text.split("\n")
    repeats = Counter(lines)
    for line in [line for line in repeats if _NO_CONTENT.match(line)]:
        del repeats[line]
    if not repeats:
        raise InputError(f"{where} holds 0 shots: it has no line of data.")
    longest = max(repeats, key=len)
    if len(longest) > _MAX_LINE or sum(map(longest.count, " ,;\t")) > 12 * MAX_SITES:
        raise InputError(f"{where}, line {lines.index(longest) + 1} is too long for one shot. Give each its own line.")
    delimiter = _delimiter(list(islice(reversed(repeats), 20)), where)
    top = list(islice(((k, line) for k, line in enumerate(lines) if line in repeats), MAX_TITLE_LINES))
    top_rows = split_rows((_joined_headings(line) for _, line in top), delimiter, where)
    start = _first_data_row(top_rows, where)
    for (index, line), row in zip(top[:start], top_rows, strict=False):
        if not _is_pandas_heading(row) and _could_be_data(line, row, top_rows[start:][:1]):
            raise InputError(
                f"{where}, line {index + 1}: {shown(line)} is neither a heading nor bits with a count. "
                "Mend it, or start it with # if it is a title."
            )
        repeats[line] -= 1
    repeats = +repeats
    if not repeats:
        raise InputError(f"{where} holds 0 shots: none of its lines is a bitstring, alone or with a count.")
    heading = max(range(start), key=lambda k: (_names_columns(top_rows[k]), k), default=None)
    names = [] if heading is None else [name.lower() for name in top_rows[heading]]
    if not _names_columns(names) and start < len(top):
        names = _commented_heading(lines[: top[start][0]], delimiter, where) or names
    rows = split_rows(repeats, delimiter, where)
    width = len(names) if delimiter and _names_columns(names) and len(names) > 1 else len(rows[0])
    for line, row in zip(repeats, rows, strict=True) if set(map(len, rows)) != {width} else ():
        if len(row) > width or (len(row) < width and len(names) != width):
            raise InputError(
                f"{where}, line {lines.index(line) + 1}: the row {shown(line)} has {len(row)} columns, and not {width}."
            )
        row += [""] * (width - len(row))
    columns = list(zip(*rows, strict=True))
    fitted = _fitted(names, columns, where, spaced=delimiter is None)
    titles = [index for k, (index, _) in enumerate(top[:start]) if k != heading or not any(map(role_of, fitted or []))]
    skipped = tuple(f"line {index + 1} ({shown(lines[index].strip())})" for index in titles)
    return Table(where, lines, list(repeats), list(repeats.values()), columns, fitted, delimiter is None, skipped)


def _delimiter(sample: list[str], where: str) -> str | None:
    """The mark that cuts most lines into cells with bits or a number among them; None for spaces."""

    def score(mark: str | None) -> int:
        rows = split_rows([line[:5000] for line in sample if mark is None or mark in line], mark, where)
        if mark is None:
            return sum(bool(row) and all(map(_is_value, row)) and "," not in row[0] for row in rows)
        return sum(any(map(_is_value, row)) for row in rows)

    best = max(["\t", ";", ",", "|", ":", None], key=score)
    return best if score(best) else None


def _is_value(cell: str) -> bool:
    return bool(KEY.fullmatch(cell)) or is_number(cell) or cell.lower() in ("true", "false")


def _joined_headings(line: str) -> str:
    return re.sub(r"(?i)\b(system|ancilla) (bits|register)\b", r"\1_\2", line)


def _names_columns(row: list[str]) -> bool:
    return not any(map(is_number, row)) and any(
        role_of(name.lower()) in ("bits", "count", "system", "ancilla") for name in row
    )


def _first_data_row(rows: list[list[str]], where: str) -> int:
    """Under a heading that names the columns, a row may hold words too. Otherwise it holds only bits and numbers."""
    headed = 0
    for index, row in enumerate(rows):
        has_key = any(KEY.fullmatch(cell) or ("e+" in cell.lower() and is_number(cell)) for cell in row)
        is_bit_row = len(row) > 3 and all(map(_is_value, row))
        if is_bit_row or (has_key and (all(map(_is_value, row)) or 1 < len(row) <= headed)):
            return index + _heads_the_rest(row, rows[index + 1 :], where)
        if row[:1] == [""] and _is_pandas_heading(row):
            return index + 1
        headed = len(row) if _names_columns(row) else headed
    return len(rows)


def _is_pandas_heading(row: list[str]) -> bool:
    """pandas heads unnamed columns 0, 1, 2 and so on, after an empty cell for its index."""
    names = row[1:] if row[:1] == [""] else row
    return bool(names) and all(name == str(k) for k, name in enumerate(names))


def _heads_the_rest(row: list[str], rest: list[list[str]], where: str) -> bool:
    """Whether a row "0" or "0,1" is pandas' heading. It can be data only where keys have lost their leading zeros."""
    if not rest or not _is_pandas_heading(row):
        return False
    if row[0] == "" or len(row) > 2 or any(re.match("0[01xb]", cell) for each in rest for cell in each[:2]):
        return True
    if len(rest) >= MAX_TITLE_LINES // 2 or any(len(cell) > 1 for each in rest for cell in each[:1]):
        warn(f"{where} starts with {shown(','.join(row))}, which is read as data. If it is pandas' heading, remove it.")
    return False


def _could_be_data(line: str, row: list[str], data: list[list[str]]) -> bool:
    """Whether a line above the table may be a mistyped row of it, and so must not be skipped."""
    first = next(iter(row), "")
    if is_number(first) or KEY.fullmatch(first) or (line.lstrip().startswith("#") and not _names_columns(row)):
        return True
    if first.replace(" ", "").isalnum() and 2 * sum(map(str.isdigit, first)) > len(first):
        return True
    widths = {len(part) for each in data for cell in each if KEY.fullmatch(cell) for part in (cell, *cell.split())}
    for found in re.finditer(r"(?<![\w.:/-])(?:0x[0-9a-f]+|[01Oo]{2,})(?![\w./-])", line):
        key, rest = found[0], line[found.end() :]
        before_a_count = re.fullmatch(r"\W+\d+\W*", rest) or not re.search(r"[^\W\d]{2}", line.replace(key, ""))
        if key.startswith("0x") or (len(key) in widths and key.strip("Oo") and (key[0] == "0" or before_a_count)):
            return True
    return False


def _commented_heading(above: list[str], delimiter: str | None, where: str) -> list[str]:
    """np.savetxt writes its heading as a comment. One that names the two registers decides which is which."""
    for line in reversed(above[-3:]):
        for mark in (delimiter, None, ","):
            [names] = split_rows([_joined_headings(line).lstrip("# ").lower()], mark, where)
            if {"system", "ancilla"} <= set(map(role_of, names)) and all(map(role_of, names)):
                return names
    return []


def _fitted(names: list[str], columns: list[tuple[str, ...]], where: str, *, spaced: bool) -> list[str] | None:
    """A name for each column, or None if the line above the table is only a title."""
    roles = [role_of(name) for name in names]
    if len(names) == len(columns):
        return names
    if {"system", "ancilla"} <= set(roles) and all(roles):
        if spaced and len(names) + 1 == len(columns) and columns[0][0] == "0":  # as pandas prints its index
            return ["", *names]
        raise InputError(f"{where} has {len(names)} headings over {len(columns)} columns. Give each column one.")
    return None
