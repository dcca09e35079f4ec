"""The layouts of counts that come as a value: from JSON, from a printed dict, from .npy, or from Python."""

import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from opspread.base.errors import InputError, shown
from opspread.base.limits import scalar
from opspread.readers.counts import tools
from opspread.readers.counts.registers import rows_as_pairs
from opspread.readers.counts.tally import KEY, Tally
from opspread.readers.layouts import only_fit
from opspread.readers.literals import entries

Layout = Callable[[Any, str], list[Tally] | None]

_SCALARS = (str, int, float, complex, np.generic, type(None))
_ONLY_DIGITS = str.maketrans("", "", "(), ")
_MAX_CIRCUITS = 50_000


def dict_of_counts(value: Any, where: str) -> list[Tally] | None:
    """{"00 01": 6}, or with numbers as keys."""
    if not _is_flat(value) or _has_tuple_keys(value):
        return None
    return [Tally(entries(value))]


def dict_of_tuples(value: Any, where: str) -> list[Tally] | None:
    """{(1, 0, 0, 0): 6}, as pytket counts."""
    if not _is_flat(value) or not _has_tuple_keys(value):
        return None
    pairs = [(key if isinstance(key, str) else _printed(key), count) for key, count in entries(value)]
    for key, _ in pairs:
        if not re.fullmatch(r"\([01](, ?[01])*+,?\)", key) or key.count(",") != pairs[0][0].count(","):
            raise InputError(f"{where}: the key {shown(key)} is not a tuple of 0 and 1, as long as the first.")
    return [Tally([(key.translate(_ONLY_DIGITS), count) for key, count in pairs], order=None)]


def list_of_bitstrings(value: Any, where: str) -> list[Tally] | None:
    """["00 01", "00 01"] or [1, 1], with a key for each shot."""
    if not isinstance(value, list | tuple) or not all(isinstance(each, str | int | np.integer) for each in value):
        return None
    return [Tally(list(Counter(value).items()))]


def list_of_pairs(value: Any, where: str) -> list[Tally] | None:
    """[("00 01", 6)], as Counter.most_common gives."""

    def is_pair(each: Any) -> bool:
        if not isinstance(each, list | tuple) or len(each) != 2 or not isinstance(each[1], _SCALARS):
            return False
        two_shots = isinstance(each, list) and isinstance(each[1], str)
        return isinstance(each[0], str if isinstance(each, list) else _SCALARS) and not two_shots

    return [Tally([tuple(each) for each in value])] if _is_list(value) and all(map(is_pair, value)) else None


def matrix_of_bits(value: Any, where: str) -> list[Tally] | None:
    """[[1, 0, 0, 0], [0, 1, 1, 0]], with a row for each shot."""
    if _has_rows_of_numbers(value) and not list_of_pairs(value, where):
        try:
            value = np.array(value)
        except ValueError:
            raise InputError(f"{where}: the rows of the matrix are not equally long.") from None
    return [Tally(rows_as_pairs(value, where), order=None)] if isinstance(value, np.ndarray) else None


def record_with_counts(value: Any, where: str) -> list[Tally] | None:
    """{"backend": "x", "counts": {...}}, with one such entry at any depth."""
    if not isinstance(value, Mapping) or _is_flat(value) or len(found := list(islice(_counts_within(value), 2))) != 1:
        return None
    others = [key for key, each in entries(value) if not any(True for _ in _counts_within({key: each}))]
    if any(KEY.fullmatch(str(key)) or str(key).lower().startswith(("signal_", "calibration_")) for key in others):
        return None  # Skipping these would lose shots.
    [tally] = _one_circuit(found[0], where)
    has_own_order = any(re.search("endian|bit.?order|revers", str(key), re.IGNORECASE) for key in others)
    holder = str(next(key for key, each in entries(value) if any(True for _ in _counts_within({key: each}))))
    skipped = tuple(f"the entry {shown(key)}" for key in others)
    return [replace(tally, order=None if has_own_order else tally.order, title=holder, skipped=skipped)]


def circuits_by_name(value: Any, where: str) -> list[Tally] | None:
    """{"signal_t001_layer001": {...}, ...}"""
    if not isinstance(value, Mapping) or not value or any(isinstance(each, _SCALARS) for each in value.values()):
        return None
    _check_circuits(len(entries(value)), where)
    if record_with_counts(value, where):
        return None
    return [
        replace(tally, name=str(name))
        for name, each in entries(value)
        for tally in _one_circuit(each, f"{where}, under {shown(name)}")
    ]


def circuits_in_order(value: Any, where: str) -> list[Tally] | None:
    """[{...}, {...}]"""
    if not _is_list(value) or any(isinstance(each, _SCALARS) for each in value):
        return None
    if list_of_pairs(value, where) or _has_rows_of_numbers(value):
        return None
    _check_circuits(len(value), where)
    return [tally for k, each in enumerate(value, 1) for tally in _one_circuit(each, f"{where}, item {k}")]


TOOLS: dict[str, Layout] = {
    "a Sampler's result": tools.sampler_result,
    "an IBM job's result": tools.ibm_job,
    "an IBM job's samples": tools.ibm_samples,
    "a Qiskit Result": tools.qiskit_result,
    "a Braket result": tools.braket_result,
}
ONE_CIRCUIT: dict[str, Layout] = {
    "a dict of counts": dict_of_counts,
    "a dict of counts by tuples of bits": dict_of_tuples,
    "a list of bitstrings": list_of_bitstrings,
    "a list of bitstrings with counts": list_of_pairs,
    "a matrix of bits": matrix_of_bits,
    "a record that holds counts": record_with_counts,
}
SEVERAL_CIRCUITS: dict[str, Layout] = {
    "counts by circuit name": circuits_by_name,
    "a list of the counts of circuits": circuits_in_order,
}


def read_value(
    value: Any, where: str, plain: Mapping[str, Layout] = ONE_CIRCUIT | SEVERAL_CIRCUITS
) -> tuple[str, list[Tally]]:
    """The layout's name, and the counts of each circuit. A tool's own marks come before the `plain` layouts."""
    if type(value).__name__ == "Result" and hasattr(value, "get_counts"):
        value = value.to_dict()
    if isinstance(value, dict) and any(isinstance(each, np.ndarray) for each in value.values()):
        value = {key: scalar(each) for key, each in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "USO" and value.ndim == 1:
        value = np.strings.decode(value, "latin-1").tolist() if value.dtype.kind == "S" else value.tolist()
    for marks, form in tools.OTHER_FORMS.items() if isinstance(value, Mapping) else ():
        if all(mark in value for mark in marks.split()) and not isinstance(value.get("counts"), Mapping):
            raise InputError(f"{where} is {form}.")
    for layouts in ({name: partial(_guarded, name, each) for name, each in TOOLS.items()}, plain):
        bound = {name: partial(_applied, layout, where) for name, layout in layouts.items()}
        if fit := only_fit(bound, value, where, "Give a dict of bitstrings and counts."):
            return fit
    raise InputError(
        f"{where} must be a file, a dict of counts, a list of bitstrings, a matrix of bits or a Sampler result, "
        f"not {shown(value)}."
    )


def _applied(layout: Layout, where: str, value: Any) -> list[Tally] | None:
    return layout(value, where)


def _guarded(name: str, layout: Layout, value: Any, where: str) -> list[Tally] | None:
    """A tool's layout takes the structure for granted, and a damaged file is caught here."""
    try:
        return layout(value, where)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, zlib.error) as error:
        cause = f"it has no entry {error}" if isinstance(error, KeyError) else "a part of it is damaged"
        raise InputError(f"{where} looks like {name}, but {cause}. Download or save it again.") from error


def _one_circuit(value: Any, where: str) -> list[Tally]:
    _, tallies = read_value(value, where, ONE_CIRCUIT)
    if len(tallies) != 1:
        raise InputError(f"{where} holds {len(tallies)} circuits, where one is expected.")
    return tallies


def _counts_within(value: Any, depth: int = 8) -> Iterator[Any]:
    if isinstance(value, Mapping) and depth:
        for key, each in entries(value):
            if isinstance(key, str) and key.lower() == "counts" and _is_flat(each):
                yield each
            elif not isinstance(each, _SCALARS):
                yield from _counts_within(each, depth - 1)
    elif isinstance(value, list) and depth:
        for each in value:
            yield from _counts_within(each, depth - 1)


def _is_flat(value: Any) -> bool:
    return isinstance(value, Mapping) and all(isinstance(each, _SCALARS) for each in value.values())


def _check_circuits(count: int, where: str) -> None:
    if count > _MAX_CIRCUITS:
        raise InputError(f"{where} holds over {_MAX_CIRCUITS:,} sets of counts. Save them as the files of a folder.")


def _has_tuple_keys(value: Mapping[Any, Any]) -> bool:
    first = next(iter(value), None)
    return isinstance(first, tuple) or (isinstance(first, str) and first.startswith("("))


def _printed(key: Any) -> str:
    is_bits = isinstance(key, tuple) and set(key) <= {0, 1}
    return f"({', '.join(['1' if bit else '0' for bit in key])})" if is_bits else shown(key)


def _has_rows_of_numbers(value: Any) -> bool:
    return _is_list(value) and all(
        _is_list(row) and isinstance(row[0], int | float | np.number | np.bool_) for row in value
    )


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0
