"""From a file or a Python object to the counts that it holds."""

import os
import re
from typing import Any, NamedTuple

from opspread.base.errors import InputError, shown
from opspread.base.text import PathLike, as_text, read_bytes
from opspread.readers.counts.columns import read_table
from opspread.readers.counts.table import cut
from opspread.readers.counts.tally import BitOrder, Counts, Tally, checked
from opspread.readers.counts.values import read_value
from opspread.readers.layouts import Reading, counted
from opspread.readers.literals import NPY_START, parse_literal, parse_npy
from opspread.readers.tables import NOT_AN_ERROR_CELL

_COMMENT_LINE = re.compile(rf"^[ \t]*(#{NOT_AN_ERROR_CELL}|```|//).*", re.MULTILINE)
_VALUE_START = re.compile(r"""(?:[\w.]{1,30}\((?:<class 'int'>, )?)?(?:\{|\[\s*["'\[({\]]|\[\s*np\.|\[\s*[01]+\s*,)""")


class Found(NamedTuple):
    """The unchecked counts of each circuit in a source."""

    where: str
    layout: str
    tallies: list[Tally]
    skipped: tuple[str, ...] = ()

    def all_skipped(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.skipped, *(each for tally in self.tallies for each in tally.skipped)]))


def read_counts(source: Any, sites: int | None, order: BitOrder | None) -> Reading[Counts]:
    """The checked counts of one circuit. `order` is the one that the user has stated, if any."""
    found = find_counts(source)
    if len(found.tallies) != 1:
        raise InputError(
            f"{found.where} holds the counts of {len(found.tallies)} circuits. "
            "Give one of them, or their --manifest as well."
        )
    counts = checked(found.tallies[0], found.where, sites, order)
    if sites not in (None, counts.sites):
        raise InputError(
            f"{found.where} has qubits for {counts.sites} sites, and not {sites}. If the circuit leaves out sites "
            "that the operator never reaches, give its --manifest."
        )
    size = f"{counted(counts.shots, 'shot')} on {counted(counts.sites, 'site')}"
    size += ", if the circuit has qubits for every site" if counts.of_qubits and not sites else ""
    return Reading(counts, found.layout, size, found.all_skipped())


def find_counts(source: Any) -> Found:
    return _in_file(source) if isinstance(source, str | os.PathLike) else Found("counts", *read_value(source, "counts"))


def _in_file(path: PathLike) -> Found:
    data, where = read_bytes(path), str(path)
    if data.startswith(NPY_START):
        return Found(where, *read_value(parse_npy(data, where), where))
    text = as_text(data, where)
    if re.search(r"^OPENQASM ", text[:2000], re.MULTILINE):
        raise InputError(f"{where} is a circuit in OpenQASM. Run it, and give the counts that come back.")
    bare = _COMMENT_LINE.sub("", text) if "{" in text or "[" in text else ""
    if re.match(r"\s*\[\[\w+\.? ", bare) or re.match(r"\s*\[\[ True ", bare):  # as NumPy prints, without commas
        text = _as_rows(bare, where)
    elif start := _value_start(bare):
        above = bare[: start.start()]
        if data_line := re.search(r"^[ \t\"']*[01]+[\d \t,;:\"']*\n", above, re.MULTILINE):
            raise InputError(f"{where}: the line {shown(data_line[0].strip())} stands above a dict or list. Keep one.")
        value = parse_literal("\n" * above.count("\n") + bare[start.start() :].rstrip("; \t\n"), where)
        skipped = (f"the text {shown(above.strip())}",) if above.strip() else ()
        return Found(where, *read_value(value, where), skipped)
    layout, tally = read_table(cut(text, where))
    return Found(where, layout, [tally])


def _value_start(text: str) -> re.Match[str] | None:
    """Where a dict or a list starts, perhaps after a title or `counts =`. A table may have brackets in a title too."""
    start = _VALUE_START.search(text[:10_000])
    return (
        start
        if start and (not text[: start.start()].strip() or text.rstrip("); \t\n").endswith(("}", "]", "int8")))
        else None
    )


def _as_rows(text: str, where: str) -> str:
    if "..." in text:
        raise InputError(f"{where}: '...' stands for values that were not printed. Save the array with np.save.")
    return re.sub(r"\s+", " ", text).replace("]", "\n").replace("[", " ")
