"""Tables of counts whose headings say what the columns hold."""

from dataclasses import replace

from opspread.base.errors import InputError, warn
from opspread.base.text import is_number
from opspread.readers.counts.keys import BELL_BITS, ECHO_BITS
from opspread.readers.counts.registers import register_role
from opspread.readers.counts.table import Table
from opspread.readers.counts.tally import Tally
from opspread.readers.tables import counts_up


def with_headings(table: Table) -> Tally | None:
    """The headings say which columns hold the bits. Each other column is the count, or cannot change the meaning."""
    key_columns = headed_key_columns(table)
    if not key_columns:
        return None
    keys = table.keys(key_columns)
    keys_are_distinct = len(set(keys)) == table.row_count
    others = [column for column in range(len(table.columns)) if column not in key_columns]
    count_column = _find_count_column(table, others, keys_are_distinct)

    for column in key_columns:
        _check_filled(table, column)
    if count_column is not None:
        _check_filled(table, count_column)
        others.remove(count_column)
    for column in others:
        _check_harmless(table, column, one_row_a_key=keys_are_distinct and count_column is not None)

    skipped = tuple(f"the column {table.heading(column)}" for column in others)
    tally = replace(table.tally(keys, count_column), skipped=skipped)
    if len(key_columns) == 2:
        return replace(tally, headed_registers=True, bits_per_site=BELL_BITS)
    is_headed_as_an_echo = table.names and register_role(table.names[key_columns[0]]) == "flipped"
    return replace(tally, bits_per_site=ECHO_BITS) if is_headed_as_an_echo else tally


def headed_key_columns(table: Table) -> list[int]:
    """The column of the keys, or those of the ancilla and the system; none if the headings do not tell."""
    roles = table.roles
    if len(roles) == 1 and roles[0] not in ("system", "ancilla"):
        return []
    if roles.count("system") == roles.count("ancilla") == 1:
        return [roles.index("ancilla"), roles.index("system")]
    is_surely_a_heading = not table.spaced or all(roles) or "count" in roles or "row" in roles  # and not "Bit flips"
    if table.is_matrix or not is_surely_a_heading:
        return []

    headed = [column for column, role in enumerate(roles) if role == "bits"]
    if len(headed) == 1:
        return headed
    if headed:
        with_keys = _columns_with_keys(table, "bits")
        if len(with_keys) > 1:
            raise _two_columns_error(table, "bits", with_keys)
        return with_keys

    lone_registers = _columns_with_keys(table, "system", "ancilla")
    if lone_registers and all(roles):
        name = table.heading(lone_registers[0])
        raise InputError(f"{table.where} has the column {name}, but not both system and ancilla.")
    unnamed = _columns_with_keys(table, None, "row")  # pandas keeps the keys in its index, which has no heading.
    if "count" in roles and len(unnamed) == 1:
        return unnamed
    return []


def probabilities_error(table: Table) -> InputError:
    """The refusal of a table that has probabilities in place of counts."""
    name = table.heading(table.roles.index("probability"))
    return InputError(
        f"{table.where} holds probabilities, under {name}, and error bars need counts. "
        "Multiply by the number of shots, round, and head that column 'count'."
    )


def _two_columns_error(table: Table, what: str, columns: list[int]) -> InputError:
    first = table.heading(columns[0])
    second = table.heading(columns[1])
    return InputError(f"{table.where} has {what} under {first} and {second}. Keep one.")


def _columns_with_keys(table: Table, *roles: str | None) -> list[int]:
    return [column for column, role in enumerate(table.roles) if role in roles and table.hold_keys[column]]


def _find_count_column(table: Table, others: list[int], keys_are_distinct: bool) -> int | None:
    """The one of the `others` that holds the counts, or None if each row is one shot."""
    for role in ("count", "number"):
        found = [column for column in others if table.roles[column] == role]
        if len(found) > 1:
            raise _two_columns_error(table, "counts", found)
        if found:
            if role == "number":
                _check_are_counts(table, found[0], keys_are_distinct)
            return found[0]
    if "probability" in table.roles:
        raise probabilities_error(table)

    candidates = [column for column in others if _may_hold_counts(table, column)]
    if keys_are_distinct and len(candidates) == 1:
        name = table.heading(candidates[0])
        warn(f"{table.where}: the column {name} is read as the counts. If it is, head it 'count'.")
        return candidates[0]
    return None


def _may_hold_counts(table: Table, column: int) -> bool:
    cells = table.columns[column]
    has_open_meaning = table.roles[column] in (None, "total", "shot")
    return has_open_meaning and not counts_up(cells) and all(map(is_number, cells))


def _check_are_counts(table: Table, column: int, keys_are_distinct: bool) -> None:
    """A heading such as "shots" or "n" may also stand over the total, or over the numbers of the rows."""
    cells = table.columns[column]
    is_constant = len(set(cells)) == 1
    if is_constant and "probability" in table.roles:
        shares = table.columns[table.roles.index("probability")]
        is_the_total = len(cells) == 1 or len(set(shares)) > 1
        if is_the_total:
            raise probabilities_error(table)
    if keys_are_distinct or len(cells) == 1:
        return
    if counts_up(cells) or (is_constant and cells[0] != "1"):
        raise InputError(
            f"{table.where}: the column {table.heading(column)} may not hold counts. "
            "Head it 'count' if it does, or else remove it."
        )


def _check_filled(table: Table, column: int) -> None:
    cells = table.columns[column]
    if "" in cells:
        raise InputError(f"{table.place(cells.index(''))} has nothing under {table.heading(column)}.")


def _check_harmless(table: Table, column: int, *, one_row_a_key: bool) -> None:
    """Refuse, or warn of, a column that is not read but could change what the rows mean."""
    cells = table.columns[column]
    role = table.roles[column]
    name = table.heading(column)
    is_constant = len(set(cells)) == 1
    numbers_the_shots = role == "shot" and counts_up(cells)
    if is_constant or numbers_the_shots or role in ("row", "note", "probability"):
        return
    if role == "setting":
        raise InputError(
            f"{table.where} holds the counts of several times or circuits, under {name}. Give each its own file."
        )
    if not one_row_a_key:
        raise InputError(
            f"{table.where}: the column {name} could change what the rows mean. "
            "Head it 'count' or 'index' if it is one of these, or else remove it."
        )
    warn(f"{table.where}: the column {name} is ignored. If it tells circuits apart, give each its own file.")
