"""From a file or a Python object to the counts that it holds."""

import os
import re
from typing import Any, NamedTuple

from opspread.base.errors import InputError, shown
from opspread.base.text import PathLike, as_text, read_bytes
from opspread.readers.counts.columns import read_table
from opspread.readers.counts.table import cut_table
from opspread.readers.counts.tally import BitOrder, Counts, Tally, check_tally
from opspread.readers.counts.values import read_value
from opspread.readers.layouts import Reading, counted
from opspread.readers.literals import NPY_START, parse_literal, parse_npy
from opspread.readers.tables import NOT_AN_ERROR_CELL

_COMMENT_LINE = re.compile(rf"^[ \t]*(#{NOT_AN_ERROR_CELL}|```|//).*", re.MULTILINE)
_VALUE_START = re.compile(r"""(?:[\w.]{1,30}\((?:<class 'int'>, )?)?(?:\{|\[\s*["'\[({\]]|\[\s*np\.|\[\s*[01]+\s*,)""")
_NUMPY_MATRIX = re.compile(r"\s*\[\[(\w+\.?| True) ")  # as NumPy prints one, without commas
_LINE_OF_DATA = re.compile(r"^[ \t\"']*[01]+[\d \t,;:\"']*\n", re.MULTILINE)


class Found(NamedTuple):
    """The unchecked counts of each circuit in a source."""

    where: str
    layout: str
    tallies: list[Tally]
    skipped: tuple[str, ...] = ()

    def all_skipped(self) -> tuple[str, ...]:
        """What was skipped in the source and in each circuit, without repeats."""
        skipped = list(self.skipped)
        for tally in self.tallies:
            skipped += tally.skipped
        return tuple(dict.fromkeys(skipped))


def read_counts(source: Any, sites: int | None, order: BitOrder | None) -> Reading[Counts]:
    """The checked counts of one circuit. `order` is the one that the user has stated, if any."""
    found = find_counts(source)
    if len(found.tallies) != 1:
        raise InputError(
            f"{found.where} holds the counts of {len(found.tallies)} circuits. "
            "Give one of them, or their --manifest as well."
        )
    counts = check_tally(found.tallies[0], found.where, sites, order)
    if sites not in (None, counts.sites):
        raise InputError(
            f"{found.where} has qubits for {counts.sites} sites, and not {sites}. If the circuit leaves out sites "
            "that the operator never reaches, give its --manifest."
        )
    size = f"{counted(counts.shots, 'shot')} on {counted(counts.sites, 'site')}"
    if counts.of_qubits and not sites:
        size += ", if the circuit has qubits for every site"
    return Reading(counts, found.layout, size, found.all_skipped())


def find_counts(source: Any) -> Found:
    """The counts in a file or in a Python object."""
    if isinstance(source, str | os.PathLike):
        return _in_file(source)
    return _in_value(source, "counts")


def _in_value(value: Any, where: str) -> Found:
    layout, tallies = read_value(value, where)
    return Found(where, layout, tallies)


def _in_file(path: PathLike) -> Found:
    data = read_bytes(path)
    where = str(path)
    if data.startswith(NPY_START):
        return _in_value(parse_npy(data, where), where)
    text = as_text(data, where)
    if re.search(r"^OPENQASM ", text[:2000], re.MULTILINE):
        raise InputError(f"{where} is a circuit in OpenQASM. Run it, and give the counts that come back.")

    if "{" in text or "[" in text:
        uncommented = _COMMENT_LINE.sub("", text)
        if _NUMPY_MATRIX.match(uncommented):
            return _in_table(_as_rows(uncommented, where), where)
        start = _value_start(uncommented)
        if start is not None:
            return _in_printed_value(uncommented, start, where)
    return _in_table(text, where)


def _in_table(text: str, where: str) -> Found:
    layout, tally = read_table(cut_table(text, where))
    return Found(where, layout, [tally])


def _in_printed_value(text: str, start: int, where: str) -> Found:
    above = text[:start]
    data_line = _LINE_OF_DATA.search(above)
    if data_line:
        raise InputError(f"{where}: the line {shown(data_line[0].strip())} stands above a dict or list. Keep one.")
    blank_lines = "\n" * above.count("\n")  # With these, messages name the right line.
    value = parse_literal(blank_lines + text[start:].rstrip("; \t\n"), where)
    skipped = (f"the text {shown(above.strip())}",) if above.strip() else ()
    return _in_value(value, where)._replace(skipped=skipped)


def _value_start(text: str) -> int | None:
    """Where a dict or a list starts, perhaps after a title or `counts =`. A table may have brackets in a title too."""
    found = _VALUE_START.search(text[:10_000])
    if not found:
        return None
    comes_first = not text[: found.start()].strip()
    if comes_first or text.rstrip("); \t\n").endswith(("}", "]", "int8")):
        return found.start()
    return None


def _as_rows(text: str, where: str) -> str:
    if "..." in text:
        raise InputError(f"{where}: '...' stands for values that were not printed. Save the array with np.save.")
    return re.sub(r"\s+", " ", text).replace("]", "\n").replace("[", " ")
