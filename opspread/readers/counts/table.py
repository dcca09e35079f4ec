"""Cutting a text file of counts into titles, a heading and columns, with every line accounted for."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from opspread.base.errors import InputError, shown
from opspread.base.limits import MAX_SITES, require_memory
from opspread.base.text import is_number
from opspread.readers.counts import top_lines
from opspread.readers.counts.headings import role_of
from opspread.readers.counts.keys import ECHO_BITS, KEY
from opspread.readers.counts.registers import register_role, split_bit_name
from opspread.readers.counts.tally import Tally
from opspread.readers.tables import MAX_TITLE_LINES, NOT_AN_ERROR_CELL, split_rows
from opspread.readers.titles import warn_of_a_doubtful_title

_NO_CONTENT = re.compile(rf"""[\s,;|"]*+$|\s*+(#{NOT_AN_ERROR_CELL}|```|//)|[\s|:]*+---[-|:\s]*+$""")
_MAX_LINE = 100 * MAX_SITES
_DELIMITERS = ("\t", ";", ",", "|", ":", None)  # None stands for spaces.
_BITS = {"0": "0", "1": "1", "false": "0", "true": "1"}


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
    bits_per_site: int  # that the keys are expected to have

    @cached_property
    def roles(self) -> list[str | None]:
        """What each column's heading says that it holds."""
        if not self.names:
            return [None] * len(self.columns)
        return [role_of(name) for name in self.names]

    @cached_property
    def hold_keys(self) -> list[bool]:
        """For each column, whether all its cells could be keys."""
        return [all(map(KEY.fullmatch, set(column))) for column in self.columns]

    @property
    def row_count(self) -> int:
        """The number of lines of data, with each repeat counted."""
        return sum(self.repeats)

    @property
    def columns_after_index(self) -> list[tuple[str, ...]]:
        return self.columns[1:] if self.roles[0] == "row" else self.columns

    @cached_property
    def is_matrix(self) -> bool:
        """Whether the table has a column for each bit."""
        columns = self.columns_after_index
        is_wide = len(columns) > 3 or self._names_one_site or self._is_of_a_short_echo
        return is_wide and all(as_bit(cell) for column in columns for cell in set(column))

    @property
    def _names_one_site(self) -> bool:
        """Whether two columns are headed as single bits, such as system_0 and ancilla_0."""
        headings = (self.names or [])[-2:]
        registers = {register_role(name.rstrip("0123456789_[]")) for name in headings}
        return len(self.columns_after_index) == 2 == self.roles.count("bits") and registers == {"system", "ancilla"}

    @property
    def _is_of_a_short_echo(self) -> bool:
        """Whether up to three columns of 0 and 1 are the sites of an echo, and not keys with their counts."""
        headings = (self.names or [])[-len(self.columns_after_index) :]
        registers = {split_bit_name(name)[0] for name in headings}
        if registers == {"flipped"} and "flipped" not in headings:  # as in flipped_0, flipped_1
            return True
        outnumber_the_keys = self.row_count > 2  # A key of one digit is 0 or 1.
        has_counts = "count" in self.roles or "number" in self.roles
        is_echo = self.bits_per_site == ECHO_BITS
        return is_echo and len(self.columns_after_index) > 1 and outnumber_the_keys and not has_counts

    def place(self, row: int) -> str:
        """How a message names a row."""
        return f"{self.where}, line {self.lines.index(self.body[row]) + 1}"

    def heading(self, column: int) -> str:
        """How a message names a column."""
        if self.names and self.names[column]:
            return shown(self.names[column])
        return f"number {column + 1}"

    def keys(self, columns: list[int]) -> list[str]:
        """The key of each row, from its one column or from those of its two registers."""
        registers = [self.columns[column] for column in columns]
        return [" ".join(row) for row in zip(*registers, strict=True)]

    def tally(self, keys: list[str], count_column: int | None) -> Tally:
        """The keys with their counts. Without a column of counts, each row is one shot."""
        counts = [1] * len(keys) if count_column is None else self.columns[count_column]
        return Tally(list(zip(keys, counts, strict=True)), repeats=self.repeats, place=self.place)


class _Top(NamedTuple):
    """What stands above the data."""

    titles: list[int]  # as indices of the file's lines, with the heading's among them
    heading: int | None
    names: list[str]  # the cells of the heading, in lower case


def as_bit(cell: str) -> str | None:
    """The digit that a cell stands for, or None. np.savetxt writes 1 as 1.000000000000000000e+00."""
    if cell[1:2] == "." and is_number(cell):
        return {0.0: "0", 1.0: "1"}.get(float(cell))
    return _BITS.get(cell.lower())


def cut_table(text: str, where: str, bits_per_site: int) -> Table:
    """Cut a text into columns, without yet deciding what they hold."""
    require_memory(40 * len(text), f"Reading {where}", "Analyse it in parts.")
    lines = text.split("\n")
    repeats = _count_lines(lines, where)
    last_lines = list(islice(reversed(repeats), 20))
    delimiter = _find_delimiter(last_lines, where)

    top = _read_top(lines, repeats, delimiter, where)
    repeats -= Counter(lines[index] for index in top.titles)
    if not repeats:
        raise InputError(f"{where} holds 0 shots: none of its lines is a bitstring, alone or with a count.")

    body = list(repeats)
    columns = _cut_columns(body, top.names, delimiter, lines, where)
    spaced = delimiter is None
    names = _fit_names(top.names, columns, where, spaced=spaced)
    heading_is_used = any(map(role_of, names or []))
    titles = [index for index in top.titles if index != top.heading or not heading_is_used]
    skipped = tuple(f"line {index + 1} ({shown(lines[index].strip())})" for index in titles)
    return Table(where, lines, body, list(repeats.values()), columns, names, spaced, skipped, bits_per_site)


def _count_lines(lines: list[str], where: str) -> Counter[str]:
    """How often each line stands in the file, for those that are neither empty, nor a comment, nor a rule."""
    repeats = Counter(lines)
    without_content = [line for line in repeats if _NO_CONTENT.match(line)]
    for line in without_content:
        del repeats[line]
    if not repeats:
        raise InputError(f"{where} holds 0 shots: it has no line of data.")
    longest = max(repeats, key=len)
    if len(longest) > _MAX_LINE or sum(map(longest.count, " ,;\t")) > 12 * MAX_SITES:
        raise InputError(f"{where}, line {lines.index(longest) + 1} is too long for one shot. Give each its own line.")
    return repeats


def _find_delimiter(sample: list[str], where: str) -> str | None:
    """The mark that cuts most lines into cells with bits or a number among them; None for spaces."""

    def is_data(row: list[str], mark: str | None) -> bool:
        if mark is None:
            return bool(row) and all(map(top_lines.is_value, row)) and "," not in row[0]
        return any(map(top_lines.is_value, row))

    def count_data_rows(mark: str | None) -> int:
        lines = [line[:5000] for line in sample if mark is None or mark in line]
        return len([row for row in split_rows(lines, mark, where) if is_data(row, mark)])

    best = max(_DELIMITERS, key=count_data_rows)
    return best if count_data_rows(best) else None


def _read_top(lines: list[str], repeats: Counter[str], delimiter: str | None, where: str) -> _Top:
    """Find the titles and the heading, and refuse a line among them that may be mistyped data."""
    with_content = (index for index, line in enumerate(lines) if line in repeats)
    indices = list(islice(with_content, MAX_TITLE_LINES))
    rows = split_rows((top_lines.join_register_names(lines[index]) for index in indices), delimiter, where)
    start = top_lines.first_data_row(rows, where)
    first_data = rows[start] if start < len(rows) else []

    titles = dict(zip(indices[:start], rows[:start], strict=True))
    for index, row in titles.items():
        if not top_lines.is_pandas_heading(row) and top_lines.could_be_data(lines[index], row, first_data):
            raise InputError(
                f"{where}, line {index + 1}: {shown(lines[index])} is neither a heading nor bits with a count. "
                "Mend it, or start it with # if it is a title."
            )

    headings = [index for index, row in titles.items() if top_lines.names_columns(row)]
    for index, row in titles.items():
        is_above_a_heading = index <= max(headings, default=-1)
        gives_units = bool(headings) and len(row) > 1 and not re.search(r"\d", lines[index])
        if not (is_above_a_heading or gives_units or top_lines.only_numbers_columns(row)):
            warn_of_a_doubtful_title(lines[index], f"{where}, line {index + 1}", "outcome")
    heading = max(headings or titles, default=None)
    names = [] if heading is None else [name.lower() for name in titles[heading]]
    if not top_lines.names_columns(names) and start < len(indices):
        names = top_lines.commented_heading(lines[: indices[start]], delimiter, where) or names
    return _Top(list(titles), heading, names)


def _cut_columns(
    body: list[str], names: list[str], delimiter: str | None, lines: list[str], where: str
) -> list[tuple[str, ...]]:
    """Only under a heading may a row leave its last cells empty."""
    rows = split_rows(body, delimiter, where)
    heading_sets_width = delimiter and top_lines.names_columns(names) and len(names) > 1
    width = len(names) if heading_sets_width else len(rows[0])
    if set(map(len, rows)) != {width}:
        for line, row in zip(body, rows, strict=True):
            is_too_short = len(row) < width and len(names) != width
            if len(row) > width or is_too_short:
                number = lines.index(line) + 1
                raise InputError(
                    f"{where}, line {number}: the row {shown(line)} has {len(row)} columns, and not {width}."
                )
            row += [""] * (width - len(row))
    return list(zip(*rows, strict=True))


def _fit_names(names: list[str], columns: list[tuple[str, ...]], where: str, *, spaced: bool) -> list[str] | None:
    """A name for each column, or None if the line above the table is only a title."""
    if len(names) == len(columns):
        return names
    if not top_lines.names_both_registers(names):
        return None
    has_pandas_index = spaced and len(names) + 1 == len(columns) and columns[0][0] == "0"
    if has_pandas_index:
        return ["", *names]
    raise InputError(f"{where} has {len(names)} headings over {len(columns)} columns. Give each column one.")
