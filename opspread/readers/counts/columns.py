"""The layouts of counts that come as a table."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from opspread.base.errors import InputError, shown, warn
from opspread.base.text import is_number
from opspread.readers.counts.table import Table
from opspread.readers.counts.tally import Tally, spelt, whole_count
from opspread.readers.layouts import only_fit
from opspread.readers.tables import counts_up

_BITS = {"0": "0", "1": "1", "false": "0", "true": "1"}
_WAY_OUT = "Head the columns, say with: bitstring, count."


def with_headings(table: Table) -> Tally | None:
    """The headings say which columns hold the bits. Each other column is the count, or cannot change the meaning."""
    if not (key_columns := _headed_keys(table)):
        return None
    keys = _keys(table, key_columns)
    others = [k for k in range(len(table.columns)) if k not in key_columns]
    distinct = len(set(keys)) == len(keys) == sum(table.repeats)
    count = _count_column(table, others, distinct)
    for column in (*key_columns, *([] if count is None else [count])):
        if "" in table.columns[column]:
            raise InputError(
                f"{table.place(table.columns[column].index(''))} has nothing under {_name(table, column)}."
            )
    others = [k for k in others if k != count]
    for column in others:
        _check_harmless(table, column, distinct and count is not None)
    skipped = tuple(f"the column {_name(table, k)}" for k in others)
    return replace(_tally(table, keys, count), headed_registers=len(key_columns) == 2, skipped=skipped)


def matrix_of_bits(table: Table) -> Tally | None:
    """A row for each shot, and a column for each bit."""
    if not _is_matrix(table):
        return None
    columns = table.columns[table.roles[0] == "row" :]
    digit = {cell: _as_bit(cell) or "" for column in columns for cell in set(column)}
    keys = ["".join(map(digit.__getitem__, row)) for row in zip(*columns, strict=True)]
    return replace(_tally(table, keys, None), order=None)


def in_order(parts: tuple[str, ...], table: Table) -> Tally | None:
    """Columns that hold these `parts`. Where spaces separate them, a key may fill two: ancilla, then system."""
    extra, at = len(table.columns) - len(parts), parts.index("key")
    key_columns = list(range(at, at + 1 + extra))
    if not (extra == 0 or (extra == 1 and table.spaced and _are_registers(table, at))) or _headed_keys(table):
        return None
    if not all(table.hold_keys[k] and table.roles[k] not in ("count", "probability") for k in key_columns):
        return None
    places = {part: k + extra * (k > at) for k, part in enumerate(parts)}
    if "row" in places and not _numbers_the_rows(table, places["row"]):
        return None
    if "count" in places and not _can_be_counts(table, places["count"], key_columns):
        return None
    if _is_matrix(table):
        return None
    return _tally(table, _keys(table, key_columns), places.get("count"))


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
    if fit := only_fit(LAYOUTS, table, table.where, _WAY_OUT):
        return fit[0], replace(fit[1], skipped=table.skipped + fit[1].skipped)
    raise _misfit(table)


def _misfit(table: Table) -> InputError:
    """Why no layout fits, judged against the one that the table comes nearest to."""
    where, columns = table.where, table.columns
    if "probability" in table.roles:
        return _probabilities(table)
    if len(columns) > 3 or (len(columns) == 3 and not table.spaced):
        for row, cells in enumerate(zip(*columns, strict=True)) if all(_as_bit(each[0]) for each in columns) else ():
            if wrong := [cell for cell in cells if not _as_bit(cell)]:
                return InputError(f"{table.place(row)}: {shown(wrong[0])} is not a bit, as those of the first row are.")
        return InputError(f"{where} has {len(columns)} columns, and too many to tell apart. {_WAY_OUT}")
    if len(columns) == 2 and all(table.hold_keys):
        return InputError(f"{where}: both columns could be bits. {_WAY_OUT}")
    count_first = len(columns) > 1 and table.hold_keys[-1] and not table.hold_keys[0]
    for row, cells in enumerate(zip(*(columns[::-1] if count_first else columns), strict=True)):
        try:
            spelt(cells[0])
            if len(cells) > 1:
                whole_count(cells[-1], cells[0], grouped=True)
        except InputError as error:
            return InputError(f"{table.place(row)}: {error}")
    return InputError(f"{where}: cannot tell which of its columns hold the bits, and which the counts. {_WAY_OUT}")


def _headed_keys(table: Table) -> list[int]:
    """The column of the keys, or those of the ancilla and the system; none if the headings do not tell."""
    roles = table.roles
    if len(roles) == 1 and roles[0] not in ("system", "ancilla"):
        return []
    if roles.count("system") == roles.count("ancilla") == 1:
        return [roles.index("ancilla"), roles.index("system")]
    if _is_matrix(table):
        return []
    found = [k for k, role in enumerate(roles) if role == "bits"]
    if table.spaced and not (all(roles) or "count" in roles or "row" in roles):
        return []  # The line may as well be a title, such as "Bit flips".
    alone = [k for k, role in enumerate(roles) if role in ("system", "ancilla") and table.hold_keys[k]]
    if alone and not found and all(roles):
        raise InputError(f"{table.where} has the column {_name(table, alone[0])}, but not both system and ancilla.")
    if not found and "count" in roles:  # pandas keeps the keys in its index, which has no heading.
        found = [k for k, role in enumerate(roles) if role in (None, "row") and table.hold_keys[k]]
        return found if len(found) == 1 else []
    found = found if len(found) == 1 else [k for k in found if table.hold_keys[k]]
    if len(found) > 1:
        raise InputError(
            f"{table.where} has bits under {_name(table, found[0])} and {_name(table, found[1])}. Keep one."
        )
    return found


def _count_column(table: Table, others: list[int], distinct: bool) -> int | None:
    """None if each row is one shot. `distinct` tells that no key stands in two rows."""
    for role in ("count", "number"):
        found = [k for k in others if table.roles[k] == role]
        if len(found) > 1:
            raise InputError(
                f"{table.where} has counts under {_name(table, found[0])} and {_name(table, found[1])}. Keep one."
            )
        if found and role == "number":
            cells, shares = table.columns[found[0]], [k for k in others if table.roles[k] == "probability"]
            if shares and len(set(cells)) == 1 and (len(cells) == 1 or len(set(table.columns[shares[0]])) > 1):
                raise _probabilities(table)  # The number is the total.
            if not distinct and len(cells) > 1 and (counts_up(cells) or (len(set(cells)) == 1 and cells[0] != "1")):
                raise InputError(
                    f"{table.where}: the column {_name(table, found[0])} may not hold counts. "
                    "Head it 'count' if it does, or else remove it."
                )
        if found:
            return found[0]
    if "probability" in table.roles:
        raise _probabilities(table)
    unknown = [k for k in others if table.roles[k] in (None, "total", "shot") and not counts_up(table.columns[k])]
    unknown = [k for k in unknown if all(map(is_number, table.columns[k]))]
    if distinct and len(unknown) == 1:
        warn(f"{table.where}: the column {_name(table, unknown[0])} is read as the counts. If it is, head it 'count'.")
        return unknown[0]
    return None


def _check_harmless(table: Table, column: int, one_row_a_key: bool) -> None:
    cells, role, name = table.columns[column], table.roles[column], _name(table, column)
    if len(set(cells)) == 1 or role in ("row", "note", "probability") or (role == "shot" and counts_up(cells)):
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


def _are_registers(table: Table, first: int) -> bool:
    """Whether this column and the next hold bits of one width."""
    pair = slice(first, first + 2)
    return (
        all(table.hold_keys[pair]) and len({len(cell) for column in table.columns[pair] for cell in set(column)}) == 1
    )


def _numbers_the_rows(table: Table, column: int) -> bool:
    cells = table.columns[column]
    if table.roles[column] in ("row", "shot") and not table.hold_keys[column]:
        return all(map(str.isdigit, cells))
    numbered = len(cells) == sum(table.repeats) > 1 and all(len(cell) == 1 for cell in cells[:2]) and counts_up(cells)
    return numbered and table.roles[column] in (None, "row", "shot") and not _are_registers(table, column)


def _can_be_counts(table: Table, column: int, key_columns: list[int]) -> bool:
    cells, role = set(table.columns[column]), table.roles[column]
    if role in ("count", "number"):
        return True
    if role in ("row", "shot", "setting", "probability") or not all(is_number(cell.replace(" ", "")) for cell in cells):
        return False
    if not table.hold_keys[column]:
        return True
    # These counts look like bits. They are counts only if they cannot be the keys, or a register of them.
    if any(len(cell) > 1 and cell[0] == "0" for cell in cells):
        return False
    if len(key_columns) == 2:
        return column > key_columns[0] or not _are_registers(table, column)
    if _are_registers(table, min(column, *key_columns)):
        return (
            table.spaced
            and len(set(table.columns[key_columns[0]])) == sum(table.repeats)
            and column > key_columns[0]
            and not any(cell == "0" for cell in cells)
        )
    return _has_full_width(table.columns[key_columns[0]]) or not _has_full_width(table.columns[column])


def _has_full_width(cells: tuple[str, ...]) -> bool:
    widths = {len(cell.replace(" ", "")) for cell in cells}
    return cells[0].lower().startswith("0x") or (len(widths) == 1 and widths.pop() % 2 == 0)


def _is_matrix(table: Table) -> bool:
    columns = table.columns[table.roles[0] == "row" :]
    return len(columns) > 3 and all(_as_bit(cell) for column in columns for cell in set(column))


def _as_bit(cell: str) -> str | None:
    """np.savetxt writes 1 as 1.000000000000000000e+00."""
    if cell[1:2] == "." and is_number(cell):
        return {0.0: "0", 1.0: "1"}.get(float(cell))
    return _BITS.get(cell.lower())


def _keys(table: Table, columns: list[int]) -> list[str]:
    return list(map(" ".join, zip(*(table.columns[k] for k in columns), strict=True)))


def _tally(table: Table, keys: list[str], count: int | None) -> Tally:
    counts = [1] * len(keys) if count is None else table.columns[count]
    return Tally(list(zip(keys, counts, strict=True)), repeats=table.repeats, place=table.place)


def _name(table: Table, column: int) -> str:
    return shown(table.names[column]) if table.names and table.names[column] else f"number {column + 1}"


def _probabilities(table: Table) -> InputError:
    name = _name(table, table.roles.index("probability"))
    return InputError(
        f"{table.where} holds probabilities, under {name}, and error bars need counts. "
        "Multiply by the number of shots, round, and head that column 'count'."
    )
