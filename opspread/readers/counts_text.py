"""Finding the keys and counts in a file, however it was saved. Nothing is evaluated."""

import json
import re
from typing import Any

from opspread.base.errors import InputError, shown
from opspread.base.text import is_number
from opspread.readers.columns import counts_up, named_columns, split_row
from opspread.readers.counts import KEY, Pairs

_BITS = "bit|outcome|state|key"
_COUNT_HEADS = re.compile(r"count|shot|freq|occur|number|anzahl|^n$|^num|hits|value", re.IGNORECASE)
_REGISTERS = {"sys": "system", "anc": "ancilla"}
_TOKEN = re.compile(r"""\s*(?:"([^"\\]*)"|'([^'\\]*)'|np\.\w+\(\s*['"]?([^()'"]*)['"]?\s*\)|([^\s:,{}'"]+))\s*""")


def parse_counts(text: str, where: str) -> Pairs:
    """The (key, count) pairs of JSON, a printed dict, a table, or one bitstring a line."""
    lines = [line for line in text.split("\n") if line.strip() and not line.lstrip().startswith(("#", "```"))]
    text = "\n".join(lines).strip()
    if "{" in text and text.rstrip(");").endswith("}") and (text.startswith("{") or text.count("{") == 1):
        return _dictionary(text[text.index("{") : text.rindex("}") + 1], where)
    if text.startswith(("{", '["', "['")) and not text.endswith("]"):
        raise InputError(f"{where} is cut off: its first bracket is never closed.")
    if text.startswith("[") and text.endswith("]"):
        items = [item.strip(" \t\n'\"") for item in text[1:-1].split(",")]
        if not all(KEY.fullmatch(item) for item in items):
            raise InputError(f"{where} holds a list, but not of bitstrings. Several circuits need their --manifest.")
        return [(item, 1) for item in items]
    if named := named_columns(lines, where, _BITS, "count|shots|freq|occur"):
        settings = named_columns(lines, where, _BITS, "time|t$|step|period|circuit|layer") or []
        if len({setting for _, setting in settings}) > 1:
            raise InputError(f"{where} holds the counts of several times or circuits. Give each its own file.")
        return [(key.strip("='\""), count) for key, count in named]
    return _table(lines, where)


def parse_named_counts(text: str) -> dict[str, Pairs] | list[Pairs] | None:
    """The counts of several circuits in JSON, by name or in order; None if the text is not that."""
    try:
        parsed = json.loads(text, object_pairs_hook=tuple)
    except (ValueError, RecursionError):
        return None
    if isinstance(parsed, list) and all(isinstance(each, tuple) for each in parsed):
        return [list(each) for each in parsed]
    if isinstance(parsed, tuple) and all(isinstance(each, tuple) for _, each in parsed):
        named: dict[str, Pairs] = {}
        for name, each in parsed:
            named.setdefault(name, []).extend(each)
        return named
    return None


def _dictionary(text: str, where: str) -> Pairs:
    if text.count("{") > 1:
        return _nested(text, where)
    pairs, position, end = [], 1, len(text[:-1].rstrip())
    while position < end:
        key = _TOKEN.match(text, position)
        count = key and text[key.end()] == ":" and _TOKEN.match(text, key.end() + 1)
        if not key or not count or text[count.end()] not in ",}":
            raise InputError(f"{where}: cannot read {shown(text[position : position + 40].strip())} as 'bits': count.")
        pairs.append((key[key.lastindex or 0], count[count.lastindex or 0]))
        position = count.end() + 1
    return pairs


def _nested(text: str, where: str) -> Pairs:
    """A record that holds the counts under the key "counts"."""
    found = re.findall(r"""['"]counts['"]\s*:\s*(\{[^{}]*\})""", text, re.IGNORECASE)
    if len(found) != 1:
        raise InputError(f"{where} holds more than one set of counts. Several circuits need their --manifest.")
    return _dictionary(found[0], where)


def _table(lines: list[str], where: str) -> Pairs:
    sample = lines[-50:]
    shares = {mark: sum(mark in line for line in sample) for mark in "\t;:,|"}
    delimiter = max(shares, key=lambda mark: shares[mark]) if any(map(_is_delimited, sample)) else None
    rows = (split_row(line, delimiter) if delimiter else line.split() for line in lines)
    cells = [[cell.strip("='\"") for cell in row] for row in rows]
    cells = [filled for row in cells if (filled := _trimmed(row))]
    start = next((k for k, row in enumerate(cells) if _is_data(row)), len(cells))
    head, body = cells[start - 1] if start else [], cells[start:]
    for row in cells[:start]:
        if _looks_like_data(row):
            raise InputError(f"{where}: {shown(' '.join(row))} is neither a heading nor bits with a count.")
    for row in body:
        if len(row) != len(body[0]):
            raise InputError(f"{where}: the row {shown(' '.join(row))} has not as many columns as the first.")
    if not body:
        return []
    return _columns(head, body, where, spaced=delimiter is None)


def _is_delimited(line: str) -> bool:
    """Whether the line starts as data does, and goes on to a delimiter."""
    return re.match(r"""[\d\s"'=.+xa-f]*\d[a-f"' ]*[\t;:,|]""", line, re.IGNORECASE) is not None


def _looks_like_data(row: list[str]) -> bool:
    """Whether a row above the table is more likely a mistyped line of it than a title."""
    digits = sum(letter.isdigit() for letter in row[0])
    return is_number(row[0]) or (row[0].replace(" ", "").isalnum() and 2 * digits > len(row[0]))


def _trimmed(row: list[str]) -> list[str]:
    while row and not row[-1]:
        row = row[:-1]
    return row


def _is_data(row: list[str]) -> bool:
    numeric = all(KEY.fullmatch(cell) or is_number(cell) for cell in row)
    return numeric and any(KEY.fullmatch(cell) or "e+" in cell.lower() for cell in row)


def _columns(head: list[str], body: list[list[str]], where: str, *, spaced: bool) -> Pairs:
    """Which columns hold the bits, and which the counts."""
    columns = list(zip(*body, strict=True))
    names: list[str | None] = [_REGISTERS.get(name.lower(), name.lower()) for name in head]
    names = names if len(names) == len(columns) else [None] * len(columns)
    if len(columns) > 1 and (names[0] in ("", "index", "idx", "id") or (names[0] == "shot" and counts_up(columns[0]))):
        columns, names = columns[1:], names[1:]
    for name in filter(None, names):
        if re.search("prob|percent|%", name) and not any(_COUNT_HEADS.search(other or "") for other in names):
            raise InputError(f"{where} holds probabilities, under {shown(name)}, and error bars need counts.")
    if len(columns) == 1:
        return [(key, 1) for key in columns[0]]
    bits = [all(KEY.fullmatch(cell) for cell in column) for column in columns]
    counted = [k for k, name in enumerate(names) if name and _COUNT_HEADS.search(name) and "bit" not in name]
    if len(columns) == 2 and all(bits) and not counted and len({len(cell) for row in body for cell in row}) == 1:
        no_counts = len(set(columns[0])) < len(body) or any(cell[0] == "0" for cell in columns[1])
        if (spaced and no_counts) or set(names) == {"system", "ancilla"}:  # a line for each shot
            return [(key, 1) for key in _joined(columns, names)]
        raise InputError(f"{where}: both columns could be bits. Head them, say with: bitstring, count.")
    place = counted[0] if len(counted) == 1 else 0 if not bits[0] and all(bits[1:]) else len(columns) - 1
    counts, _ = columns.pop(place), names.pop(place)
    if len(columns) > 2 or (len(columns) == 2 and not spaced and set(names) != {"system", "ancilla"}):
        raise InputError(f"{where} has too many columns. Keep one for the bits and one for the counts.")
    return list(zip(_joined(columns, names), counts, strict=True))


def _joined(columns: list[tuple[str, ...]], names: list[Any]) -> list[str]:
    return [" ".join(cells) for cells in zip(*(columns[::-1] if names[0] == "system" else columns), strict=True)]
