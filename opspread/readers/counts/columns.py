"""The layouts of counts that come as a table."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from opspread.base.errors import InputError, shown
from opspread.base.text import is_number
from opspread.readers.counts.headed_columns import headed_key_columns, probabilities_error, with_headings
from opspread.readers.counts.keys import ECHO_BITS, spell_key
from opspread.readers.counts.registers import from_named_bits, split_bit_name
from opspread.readers.counts.table import Table, as_bit
from opspread.readers.counts.tally import Tally, whole_count
from opspread.readers.layouts import only_fit
from opspread.readers.tables import counts_up

_WAY_OUT = "Head the columns, say with: bitstring, count."


def matrix_of_bits(table: Table) -> Tally | None:
    """A row for each shot, and a column for each bit."""
    if not table.is_matrix:
        return None
    columns = table.columns_after_index
    digits = {cell: as_bit(cell) or "" for cell in set().union(*columns)}
    keys = ["".join(map(digits.__getitem__, row)) for row in zip(*columns, strict=True)]
    tally = table.tally(keys, count_column=None)
    headings = (table.names or [])[-len(columns) :]
    named = from_named_bits(tally.pairs, [split_bit_name(name) for name in headings], table.where)
    if named:
        return replace(named, repeats=tally.repeats, place=tally.place)
    return replace(tally, order=None, has_full_width=True)


def in_order(parts: tuple[str, ...], table: Table) -> Tally | None:
    """Columns that hold these `parts`. Where spaces separate them, a key may fill two: ancilla, then system."""
    first_key = parts.index("key")
    has_one_more_column = len(table.columns) == len(parts) + 1
    if has_one_more_column and table.spaced and _are_registers(table, first_key):
        parts = (*parts[:first_key], "key", *parts[first_key:])
    if len(table.columns) != len(parts) or headed_key_columns(table):
        return None

    key_columns = [column for column, part in enumerate(parts) if part == "key"]
    count_column = parts.index("count") if "count" in parts else None
    if not all(_can_be_keys(table, column) for column in key_columns):
        return None
    if "row" in parts and not _numbers_the_rows(table, parts.index("row")):
        return None
    if count_column is not None and not _can_be_counts(table, count_column, key_columns):
        return None
    if table.is_matrix:
        return None
    return table.tally(table.keys(key_columns), count_column)


LAYOUTS: dict[str, Callable[[Table], Tally | None]] = {
    "a table with headings": with_headings,
    "one bitstring a line": partial(in_order, ("key",)),
    "bitstrings followed by counts": partial(in_order, ("key", "count")),
    "counts followed by bitstrings": partial(in_order, ("count", "key")),
    "numbered shots": partial(in_order, ("row", "key")),
    "numbered rows of bitstrings and counts": partial(in_order, ("row", "key", "count")),
    "a matrix of bits": matrix_of_bits,
}


def read_table(table: Table) -> tuple[str, Tally]:
    """The name of the layout that fits, and the counts that it finds."""
    fit = only_fit(LAYOUTS, table, table.where, _WAY_OUT)
    if not fit:
        raise _misfit_error(table)
    layout, tally = fit
    return layout, replace(tally, skipped=table.skipped + tally.skipped)


def _can_be_keys(table: Table, column: int) -> bool:
    return table.hold_keys[column] and table.roles[column] not in ("count", "probability")


def _are_registers(table: Table, first: int) -> bool:
    """Whether this column and the next hold bits of one width. An echo has only one register."""
    pair = slice(first, first + 2)
    if table.bits_per_site == ECHO_BITS or not all(table.hold_keys[pair]):
        return False
    cells = set().union(*table.columns[pair])
    return len({len(cell) for cell in cells}) == 1


def _numbers_the_rows(table: Table, column: int) -> bool:
    cells = table.columns[column]
    role = table.roles[column]
    if role in ("row", "shot") and not table.hold_keys[column]:
        return all(map(str.isdigit, cells))
    if role not in (None, "row", "shot"):
        return False
    rows_are_distinct = len(cells) == table.row_count
    starts_with_two_digits = len(cells) > 1 and len(cells[0]) == len(cells[1]) == 1  # and not with 00 and 01
    return rows_are_distinct and starts_with_two_digits and counts_up(cells) and not _are_registers(table, column)


def _can_be_counts(table: Table, column: int, key_columns: list[int]) -> bool:
    role = table.roles[column]
    if role in ("count", "number"):
        return True
    if role in ("row", "shot", "setting", "probability"):
        return False
    if not all(is_number(cell.replace(" ", "")) for cell in set(table.columns[column])):
        return False
    return not table.hold_keys[column] or _are_counts_despite_their_digits(table, column, key_columns)


def _are_counts_despite_their_digits(table: Table, column: int, key_columns: list[int]) -> bool:
    """Numbers of only 0 and 1 look like bits. They are counts only if they cannot be the keys or one register."""
    cells = table.columns[column]
    has_leading_zeros = any(len(cell) > 1 and cell.startswith("0") for cell in set(cells))
    if has_leading_zeros:
        return False
    if table.bits_per_site == ECHO_BITS:  # Its keys may have any width, so that cannot tell them from the counts.
        return True

    key_column = key_columns[0]
    keys = table.columns[key_column]
    follows_the_keys = column > key_column
    if len(key_columns) == 2:
        return follows_the_keys or not _are_registers(table, column)
    if _are_registers(table, min(column, key_column)):
        keys_are_distinct = len(set(keys)) == table.row_count
        return table.spaced and keys_are_distinct and follows_the_keys and "0" not in cells
    return _have_full_width(keys) or not _have_full_width(cells)


def _have_full_width(cells: tuple[str, ...]) -> bool:
    """Whether the cells are hexadecimal, or all have the same even number of digits, as whole keys do."""
    if cells[0].lower().startswith("0x"):
        return True
    widths = {len(cell.replace(" ", "")) for cell in cells}
    return len(widths) == 1 and widths.pop() % 2 == 0


def _misfit_error(table: Table) -> InputError:
    """Why no layout fits, judged against the one that the table comes nearest to."""
    width = len(table.columns)
    if "probability" in table.roles:
        return probabilities_error(table)
    if width > 3 or (width == 3 and not table.spaced):
        too_many = InputError(f"{table.where} has {width} columns, and too many to tell apart. {_WAY_OUT}")
        return _fault_in_matrix(table) or too_many
    if width == 2 and all(table.hold_keys):
        return InputError(f"{table.where}: both columns could be bits. {_WAY_OUT}")
    unclear = f"{table.where}: cannot tell which of its columns hold the bits, and which the counts. {_WAY_OUT}"
    return _fault_in_keys_and_counts(table) or InputError(unclear)


def _fault_in_matrix(table: Table) -> InputError | None:
    """The first cell that is no bit, in a table that starts as a matrix of bits."""
    if not all(as_bit(column[0]) for column in table.columns):
        return None
    for row, cells in enumerate(zip(*table.columns, strict=True)):
        for cell in cells:
            if not as_bit(cell):
                return InputError(f"{table.place(row)}: {shown(cell)} is not a bit, as those of the first row are.")
    return None


def _fault_in_keys_and_counts(table: Table) -> InputError | None:
    """The first row that is no key with its count."""
    columns = table.columns
    counts_come_first = len(columns) > 1 and table.hold_keys[-1] and not table.hold_keys[0]
    if counts_come_first:
        columns = columns[::-1]
    for row, (key, *rest) in enumerate(zip(*columns, strict=True)):
        try:
            spell_key(key)
            if rest:
                whole_count(rest[-1], key, grouped=True)
        except InputError as error:
            return InputError(f"{table.place(row)}: {error}")
    return None
