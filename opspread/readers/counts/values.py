"""The layouts of counts that come as a value: from JSON, from a printed dict, from .npy, or from Python."""

import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from opspread.base.arrays import Bools
from opspread.base.errors import InputError, shown
from opspread.base.limits import scalar
from opspread.readers.counts.keys import KEY
from opspread.readers.counts.registers import rows_as_pairs
from opspread.readers.counts.tally import Tally
from opspread.readers.counts.tools import braket, cirq, executor, ibm, pytket
from opspread.readers.layouts import only_fit
from opspread.readers.literals import entries

Layout = Callable[..., list[Tally] | None]
"""Takes a value and `where` it stands, and gives the counts of each circuit in it."""

_SCALARS = (str, int, float, complex, np.generic, type(None))
_TUPLE_OF_BITS = re.compile(r"\([01](, ?[01])*+,?\)")
_STATES_AN_ORDER = re.compile("endian|bit.?order|revers", re.IGNORECASE)
_ONLY_DIGITS = str.maketrans("", "", "(), ")
_MEANT_AS_A_KEY = re.compile(r"(?i)\s*+(0[xb]\w*|\W*[\dlo][\dlo\W_]*(e\+?\d+)?|[ixyz_]{2,}|([xyz]\d+ ?)+)\s*+")
_MAX_CIRCUITS = 50_000
_OTHER_FORMS = {
    "quasi_dists": "a result of Qiskit's first Sampler, with probabilities. Multiply by the shots, and round",
    "program params": "IBM's description of a job. Give the file of results that was downloaded with it",
    "format_version files": "a manifest of `opspread export`. Give it as --manifest, beside the counts",
    "values metadata": ibm.ESTIMATOR,
}
"""Forms that cannot be read, by the keys that mark them."""


class _NoLayoutError(InputError):
    """A value, or a part of it, fits no layout."""


def dict_of_counts(value: Any, where: str) -> list[Tally] | None:
    """{"00 01": 6}, or with numbers as keys."""
    if not _is_flat(value) or _has_tuple_keys(value):
        return None
    if value and not any(map(_is_meant_as_a_key, value)):
        return None
    return [Tally(entries(value))]


def dict_of_tuples(value: Any, where: str) -> list[Tally] | None:
    """{(1, 0, 0, 0): 6}, as pytket counts."""
    if not _is_flat(value) or not _has_tuple_keys(value):
        return None
    pairs = [(_as_printed(key), count) for key, count in entries(value)]
    commas = pairs[0][0].count(",")
    for key, _ in pairs:
        if not _TUPLE_OF_BITS.fullmatch(key) or key.count(",") != commas:
            raise InputError(f"{where}: the key {shown(key)} is not a tuple of 0 and 1, as long as the first.")
    bitstrings = [(key.translate(_ONLY_DIGITS), count) for key, count in pairs]
    return [Tally(bitstrings, order=None, has_full_width=True)]


def list_of_bitstrings(value: Any, where: str) -> list[Tally] | None:
    """["00 01", "00 01"] or [1, 1], with a key for each shot."""
    if not isinstance(value, list | tuple) or not all(isinstance(each, str | int | np.integer) for each in value):
        return None
    return [Tally(list(Counter(value).items()))]


def list_of_pairs(value: Any, where: str) -> list[Tally] | None:
    """[("00 01", 6)], as Counter.most_common gives."""
    if not _is_list_of_pairs(value):
        return None
    return [Tally([tuple(pair) for pair in value])]


def matrix_of_bits(value: Any, where: str) -> list[Tally] | None:
    """[[1, 0, 0, 0], [0, 1, 1, 0]], with a row for each shot."""
    if _has_rows_of_numbers(value) and not _is_list_of_pairs(value):
        try:
            value = np.array(value)
        except ValueError:
            raise InputError(f"{where}: the rows of the matrix are not equally long.") from None
    if not isinstance(value, np.ndarray):
        return None
    return [Tally(rows_as_pairs(value, where), order=None, has_full_width=True)]


def record_with_counts(value: Any, where: str) -> list[Tally] | None:
    """{"backend": "x", "counts": {...}}, with one such entry at any depth."""
    if not isinstance(value, Mapping) or _is_flat(value):
        return None
    found = list(islice(_counts_within(value), 2))
    if len(found) != 1:
        return None
    holder = next(key for key, entry in entries(value) if _holds_counts(key, entry))
    others = [key for key, entry in entries(value) if not _holds_counts(key, entry)]
    if any(_may_name_shots(str(key)) for key in others):
        return None  # Skipping these would lose shots.

    tally = _read_one_circuit(found[0], where)
    has_own_order = any(_STATES_AN_ORDER.search(str(key)) for key in others)
    order = None if has_own_order else tally.order
    skipped = tuple(f"the entry {shown(key)}" for key in others)
    return [replace(tally, order=order, title=str(holder), skipped=skipped)]


def circuits_by_name(value: Any, where: str) -> list[Tally] | None:
    """{"signal_t001_layer001": {...}, ...}"""
    if not isinstance(value, Mapping) or not value or any(isinstance(each, _SCALARS) for each in value.values()):
        return None
    _check_circuits(len(entries(value)), where)
    if record_with_counts(value, where):
        return None
    tallies = []
    for name, counts in entries(value):
        tally = _read_one_circuit(counts, f"{where}, under {shown(name)}")
        if not _may_name_shots(str(name)) and not _is_plainly_counts(counts, tally, alone=len(value) == 1):
            return None
        tallies.append(replace(tally, name=str(name)))
    return tallies


def circuits_in_order(value: Any, where: str, *, nested: bool = False) -> list[Tally] | None:
    """[{...}, {...}], in which an item may also be a job with several circuits."""
    if not _is_list(value) or any(isinstance(each, _SCALARS) for each in value):
        return None
    if _is_list_of_pairs(value) or _has_rows_of_numbers(value):
        return None
    _check_circuits(len(value), where)
    layouts = ONE_CIRCUIT
    if not nested:
        layouts = layouts | SEVERAL_CIRCUITS | {_IN_ORDER: partial(circuits_in_order, nested=True)}
    tallies = []
    for job, counts in enumerate(value):
        _, of_job = _read_value(counts, f"{where}, item {job + 1}", layouts)
        tallies += [replace(tally, job=job) for tally in of_job]
        _check_circuits(len(tallies), where)
    return tallies


_EXECUTOR = "an IBM executor job's result"
TOOLS: dict[str, Layout] = {
    "a Sampler's result": ibm.sampler_result,
    "an IBM job's result": ibm.ibm_job,
    "an IBM job's samples": ibm.ibm_samples,
    _EXECUTOR: executor.executor_result,
    "a Qiskit Result": ibm.qiskit_result,
    "a Braket result": braket.braket_result,
    "a Cirq result": cirq.cirq_result,
    "a pytket result": pytket.pytket_result,
}
ONE_CIRCUIT: dict[str, Layout] = {
    "a dict of counts": dict_of_counts,
    "a dict of counts by tuples of bits": dict_of_tuples,
    "a list of bitstrings": list_of_bitstrings,
    "a list of bitstrings with counts": list_of_pairs,
    "a matrix of bits": matrix_of_bits,
    "a record that holds counts": record_with_counts,
}
_IN_ORDER = "a list of the counts of circuits"
SEVERAL_CIRCUITS: dict[str, Layout] = {
    "counts by circuit name": circuits_by_name,
    _IN_ORDER: circuits_in_order,
}


def read_value(value: Any, where: str) -> tuple[str, list[Tally]]:
    """The layout's name, and the counts of each circuit."""
    try:
        return _read_value(value, where, ONE_CIRCUIT | SEVERAL_CIRCUITS)
    except _NoLayoutError as error:
        raise InputError(_describe_unknown_layout(value, where, misfit=str(error))) from None


def _describe_unknown_layout(value: Any, where: str, misfit: str) -> str:
    """`misfit` tells where the part stands that fits no layout."""
    known = "a dict of counts, a list of bitstrings, a matrix of bits, or a result of Qiskit, Braket, Cirq or pytket"
    if isinstance(value, Mapping):
        what = f"a JSON object or dict with the keys {shown([str(key) for key in islice(value, 10)])}"
    elif isinstance(value, list | tuple):
        what = f"a JSON array or list that starts with {shown(value[0])}"
    else:
        return f"{where} must be a file, {known}, not {shown(value)}."
    part = "" if misfit == where else f" There are no counts in {misfit}."
    return f"{where} has an unknown layout: it is {what}.{part} Give {known}."


def _read_value(value: Any, where: str, plain: Mapping[str, Layout]) -> tuple[str, list[Tally]]:
    """A tool's own marks come before the `plain` layouts."""
    value = _as_plain_value(value)
    _refuse_other_forms(value, where)
    of_tools = {name: partial(_read_tools_result, name, where=where) for name in TOOLS}
    of_anyone = {name: partial(layout, where=where) for name, layout in plain.items()}
    for layouts in (of_tools, of_anyone):
        fit = only_fit(layouts, value, where, "Give a dict of bitstrings and counts.")
        if fit:
            return fit
    raise _NoLayoutError(where)


def _as_plain_value(value: Any) -> Any:
    """Qiskit's Result as a dict, NumPy's scalars in a dict as numbers, and an array of bitstrings as a list."""
    is_whole_result = type(value).__name__ == "Result" and hasattr(value, "get_counts")
    if is_whole_result or type(value).__name__ == "ExperimentResult":
        value = value.to_dict()
    if isinstance(value, dict) and any(isinstance(entry, np.ndarray) for entry in value.values()):
        return {key: scalar(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray) and value.ndim == 1:
        if value.dtype.kind == "S":
            return np.strings.decode(value, "latin-1").tolist()
        if value.dtype.kind in "UO":
            return value.tolist()
    return value


def _refuse_other_forms(value: Any, where: str) -> None:
    if not isinstance(value, Mapping) or isinstance(value.get("counts"), Mapping):
        return
    for marks, form in _OTHER_FORMS.items():
        if all(mark in value for mark in marks.split()):
            raise InputError(f"{where} is {form}.")


def read_executor_items(value: Any, where: str) -> list[dict[str, Bools]]:
    """The bits of an executor job's result, with the shots of different parameter values kept apart."""
    with _catching_damage(_EXECUTOR, where):
        items = executor.executor_items(value, where)
    if items is None:
        raise InputError(f"{where} is not {_EXECUTOR}, as the REST interface gives it.")
    return items


def _read_tools_result(name: str, value: Any, where: str) -> list[Tally] | None:
    with _catching_damage(name, where):
        return TOOLS[name](value, where)


@contextmanager
def _catching_damage(name: str, where: str) -> Iterator[None]:
    """A tool's layout takes the structure for granted, and a damaged file is caught here."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, zlib.error) as error:
        cause = f"it has no entry {error}" if isinstance(error, KeyError) else "a part of it is damaged"
        raise InputError(f"{where} looks like {name}, but {cause}. Download or save it again.") from error


def _read_one_circuit(value: Any, where: str) -> Tally:
    _, tallies = _read_value(value, where, ONE_CIRCUIT)
    if len(tallies) != 1:
        raise InputError(f"{where} holds {len(tallies)} circuits, where one is expected.")
    return tallies[0]


def _counts_within(value: Any, depth: int = 8) -> Iterator[Any]:
    """Every dict of counts that stands under the key "counts", down to a `depth`."""
    if isinstance(value, Mapping) and depth:
        for key, each in entries(value):
            if isinstance(key, str) and key.lower() == "counts" and _is_flat(each):
                yield each
            elif not isinstance(each, _SCALARS):
                yield from _counts_within(each, depth - 1)
    elif isinstance(value, list) and depth:
        for each in value:
            yield from _counts_within(each, depth - 1)


def _holds_counts(key: Any, entry: Any) -> bool:
    return next(_counts_within({key: entry}), None) is not None


def _may_name_shots(key: str) -> bool:
    """Whether a key is a bitstring, or the name of one of our circuits."""
    return bool(KEY.fullmatch(key) or re.search(r"(signal|calibration)_t\d|^(signal|calibration)_", key.lower()))


def _is_meant_as_a_key(key: Any) -> bool:
    """Whether a key is an outcome, if perhaps a mistyped one, and not the name of an entry."""
    return not isinstance(key, str) or _MEANT_AS_A_KEY.fullmatch(key) is not None


def _is_plainly_counts(value: Any, tally: Tally, *, alone: bool) -> bool:
    """Whether an entry of a dict holds counts, and not words or, beside other entries, just any list of numbers."""
    keys = [key for key, _ in tally.pairs]
    is_list_of_numbers = isinstance(value, list | tuple) and not any(isinstance(key, str) for key in keys)
    return any(map(_is_meant_as_a_key, keys)) and (alone or not is_list_of_numbers)


def _is_flat(value: Any) -> bool:
    """Whether the value is a dict that holds only numbers and text."""
    return isinstance(value, Mapping) and all(isinstance(each, _SCALARS) for each in value.values())


def _check_circuits(count: int, where: str) -> None:
    if count > _MAX_CIRCUITS:
        raise InputError(f"{where} holds over {_MAX_CIRCUITS:,} sets of counts. Save them as the files of a folder.")


def _has_tuple_keys(value: Mapping[Any, Any]) -> bool:
    first = next(iter(value), None)
    return isinstance(first, tuple) or (isinstance(first, str) and first.startswith("("))


def _as_printed(key: Any) -> str:
    if isinstance(key, str):
        return key
    is_tuple_of_bits = isinstance(key, tuple) and set(key) <= {0, 1}
    if not is_tuple_of_bits:
        return shown(key)
    digits = ["1" if bit else "0" for bit in key]
    return f"({', '.join(digits)})"


def _is_list_of_pairs(value: Any) -> bool:
    if not _is_list(value) or not all(map(_is_pair, value)):
        return False
    are_shots_of_two_bits = len(value) > 2 and all(key in (0, 1) and count in (0, 1) for key, count in value)
    return not are_shots_of_two_bits


def _is_pair(item: Any) -> bool:
    """Whether this is a key with its count. A list of two numbers, or of two texts, may be bits or shots instead."""
    if not isinstance(item, list | tuple) or len(item) != 2:
        return False
    key, count = item
    if not isinstance(count, _SCALARS):
        return False
    if isinstance(item, tuple):
        return isinstance(key, _SCALARS)
    return isinstance(key, str) and not isinstance(count, str)


def _has_rows_of_numbers(value: Any) -> bool:
    if not _is_list(value):
        return False
    return all(_is_list(row) and isinstance(row[0], int | float | np.number | np.bool_) for row in value)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0
