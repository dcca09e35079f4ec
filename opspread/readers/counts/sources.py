"""From a file or a Python object to the counts that it holds."""

import os
import re
from dataclasses import replace
from pathlib import PurePath
from typing import Any, NamedTuple

from opspread.base.errors import InputError, shown
from opspread.base.limits import whole
from opspread.base.text import PathLike, as_text, read_bytes
from opspread.readers.counts.columns import read_table
from opspread.readers.counts.keys import BELL_BITS
from opspread.readers.counts.orders import BitOrder
from opspread.readers.counts.registers import pick_registers
from opspread.readers.counts.table import cut_table
from opspread.readers.counts.tally import Counts, Tally, check_tally
from opspread.readers.counts.values import read_value
from opspread.readers.layouts import Reading, counted
from opspread.readers.literals import NPY_START, parse_literal, parse_npy
from opspread.readers.tables import NOT_AN_ERROR_CELL

_COMMENT_LINE = re.compile(rf"^[ \t]*(#{NOT_AN_ERROR_CELL}|```|//).*", re.MULTILINE)
_VALUE_START = re.compile(r"""(?:[\w.]{1,30}\((?:<class 'int'>, )?)?(?:\{|\[\s*["'\[({\]]|\[\s*np\.|\[\s*[01]+\s*,)""")
_NUMPY_MATRIX = re.compile(r"\s*\[\[(\w+\.?| True) ")  # as NumPy prints one, without commas
_LIST_OF_NUMBERS = re.compile(r"\s*+\[\s*+[\d.eE+-]++\s*+,[\d\s.,eE+-]*+\]\s*+")
_FILE_NAME = re.compile(r".*\.[a-z]{3,4}", re.IGNORECASE)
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


class Choice(NamedTuple):
    """The part of a result that the user wants."""

    circuit: int | str | None = None  # its number from 1, or its name
    registers: tuple[str, ...] = ()

    @classmethod
    def of(cls, circuit: Any, register: Any) -> "Choice":
        """From the arguments of `analyze`."""
        if isinstance(circuit, str) and circuit.strip().isdecimal():
            circuit = int(circuit[:20])
        if circuit is not None and not isinstance(circuit, str):
            circuit = whole("circuit", circuit, 1, 10**6)
        if register is None:
            return cls(circuit)
        names = register.replace(",", " ").split() if isinstance(register, str) else register
        are_names = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
        if not are_names or len(names) not in (1, 2) or len(set(names)) < len(names):
            raise InputError(f"register must name one register, or the system and the ancilla, not {shown(register)}.")
        return cls(circuit, tuple(names))

    def position(self, found: Found) -> int:
        """Where the chosen circuit stands among those found."""
        if isinstance(self.circuit, int):
            if self.circuit > len(found.tallies):
                raise InputError(f"circuit is {self.circuit}, but {found.where} holds only {len(found.tallies)}.")
            return self.circuit - 1
        names = [tally.name or tally.title for tally in found.tallies]
        if names.count(self.circuit) != 1:
            raise InputError(
                f"{found.where} has {counted(names.count(self.circuit), 'circuit')} called {shown(self.circuit)}. "
                f"Give its number, from 1 to {len(names)}."
            )
        return names.index(self.circuit)

    def narrow(self, found: Found, bits_per_site: int) -> Found:
        """Only the chosen circuit, and in each circuit only the registers that count."""
        tallies = found.tallies if self.circuit is None else [found.tallies[self.position(found)]]
        picked = [pick_registers(each, list(self.registers), found.where, bits_per_site) for each in tallies]
        return found._replace(tallies=picked)


EVERYTHING = Choice()


def read_counts(source: Any, sites: int | None, order: BitOrder | None, choice: Choice = EVERYTHING) -> Reading[Counts]:
    """The checked counts of one circuit of the Bell protocol. `order` is the one that the user has stated, if any."""
    found = find_counts(source, BELL_BITS)
    if len(found.tallies) != 1 and choice.circuit is None:
        raise InputError(
            f"{found.where} holds the counts of {len(found.tallies)} circuits. "
            "Give their --manifest as well, or choose one with --circuit, which counts from 1."
        )
    found = choice.narrow(found, BELL_BITS)
    [tally] = found.tallies
    counts = check_tally(tally, found.where, sites, order, BELL_BITS)
    if sites not in (None, counts.sites):
        raise InputError(
            f"{found.where} has qubits for {counts.sites} sites, and not {sites}. If the circuit leaves out sites "
            "that the operator never reaches, give its --manifest."
        )
    size = f"{counted(counts.shots, 'shot')} on {counted(counts.sites, 'site')}"
    if counts.of_qubits and not sites:
        size += ", if the circuit has qubits for every site"
    if tally.has_named_bits and not sites:
        size += ", if the last site of the chain was measured"
    return Reading(counts, found.layout, size, found.all_skipped())


def find_counts(source: Any, bits_per_site: int) -> Found:
    """The counts in a file, in a list of files or in a Python object."""
    if isinstance(source, str | os.PathLike):
        return _in_file(source, bits_per_site)
    if is_list_of_files(source):
        return _in_files(source, bits_per_site)
    return _in_value(source, "counts")


def is_list_of_files(source: Any) -> bool:
    """Whether a value lists the names of files, and not bitstrings."""
    if not isinstance(source, list | tuple) or not source:
        return False
    return all(
        isinstance(each, os.PathLike) or (isinstance(each, str) and _FILE_NAME.fullmatch(each)) for each in source
    )


def _in_files(paths: list[PathLike], bits_per_site: int) -> Found:
    """Each file is a job. The name of a file with one circuit may be that of the circuit."""
    tallies = []
    layouts = []
    skipped = []
    seen = set()
    for job, path in enumerate(paths):
        if os.path.realpath(path) in seen:
            raise InputError(f"{path} is given twice, which would count its shots twice. Give it once.")
        seen.add(os.path.realpath(path))
        found = _in_file(path, bits_per_site)
        name = PurePath(path).name
        is_named_after_a_circuit = len(found.tallies) == 1 and re.search(r"(signal|calibration)_t\d", name.lower())
        for tally in found.tallies:
            tallies.append(replace(tally, job=job, title=name if is_named_after_a_circuit else tally.title))
        layouts.append(found.layout)
        skipped += [f"{each} in {name}" for each in found.skipped]
    layout = f"{counted(len(paths), 'file')}, each {' or '.join(dict.fromkeys(layouts))}"
    return Found("The list of files", layout, tallies, tuple(skipped))


def _in_value(value: Any, where: str) -> Found:
    layout, tallies = read_value(value, where)
    return Found(where, layout, tallies)


def _in_file(path: PathLike, bits_per_site: int) -> Found:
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
            return _in_table(_as_rows(uncommented, where), where, bits_per_site)
        start = _value_start(uncommented)
        if start is not None:
            return _in_printed_value(uncommented, start, where)
    return _in_table(text, where, bits_per_site)


def _in_table(text: str, where: str, bits_per_site: int) -> Found:
    layout, tally = read_table(cut_table(text, where, bits_per_site))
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
    if _LIST_OF_NUMBERS.fullmatch(text):
        return 0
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
