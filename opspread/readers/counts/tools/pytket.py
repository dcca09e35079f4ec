"""The results of pytket."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from opspread.base.arrays import Codes
from opspread.base.errors import InputError
from opspread.readers.counts.registers import from_named_bits, rows_as_pairs
from opspread.readers.counts.tally import Tally


def pytket_result(value: Any, where: str) -> list[Tally] | None:
    """A BackendResult, or its to_dict()."""
    if type(value).__name__ == "BackendResult":
        names = [(bit.reg_name, bit.index[0]) for bit in value.get_bitlist()]
        if not value.contains_measured_results:
            raise _no_shots_error(where)
        counts = value.get_counts(value.get_bitlist())
        pairs = [("".join(map(str, bits)), int(count)) for bits, count in counts.items()]
    elif _is_saved_result(value):
        names = [(register, index) for register, [index] in value["bits"]]
        pairs = _keys_and_counts(value, len(names), where)
    else:
        return None
    named = from_named_bits(pairs, names, where)
    if named:
        return [named]
    # A compiler has renamed the bits. They are sorted as get_counts() sorts them, so that one bit order serves both.
    columns = sorted(range(len(names)), key=names.__getitem__)
    by_name = [("".join(key[column] for column in columns), count) for key, count in pairs]
    return [Tally(by_name, order=None, has_full_width=True)]


def _is_saved_result(value: Any) -> bool:
    """A user's own record may have these keys too, but then its counts are a dict."""
    if not isinstance(value, Mapping) or isinstance(value.get("counts"), Mapping):
        return False
    return "qubits" in value and "bits" in value


def _keys_and_counts(result: Mapping[str, Any], width: int, where: str) -> list[tuple[Any, Any]]:
    if "shots" in result:
        return rows_as_pairs(_unpack(result["shots"], width), where)
    if "counts" not in result:
        raise _no_shots_error(where)
    pairs = []
    for entry in result["counts"]:
        [(key, _)] = rows_as_pairs(_unpack(entry["outcome"], width), where)
        pairs.append((key, entry["count"]))
    return pairs


def _unpack(outcomes: Mapping[str, Any], width: int) -> Codes:
    packed = np.array(outcomes["array"], np.uint8)
    if outcomes["width"] != width or packed.shape[1] != (width + 7) // 8:
        raise ValueError("The array does not have the stated number of bits.")
    return np.unpackbits(packed, axis=1)[:, :width]


def _no_shots_error(where: str) -> InputError:
    return InputError(f"{where} is a result of pytket that holds no shots. Run the circuit with n_shots.")
