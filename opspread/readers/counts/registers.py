"""From arrays of bits and from named classical registers to keys."""

import re
from collections import Counter
from typing import Any

import numpy as np

from opspread.base.arrays import Numbers
from opspread.base.errors import InputError, shown
from opspread.readers.counts.tally import Tally

_REGISTER = re.compile(r"(?:c_?)?(sys|anc)(?:tem|illas?|illae)?(?:[ _-]?(?:bit(?:string)?s?|reg(?:ister)?|qubits))?")


def register_role(name: object) -> str | None:
    """Whether a name is that of the "system", of the "ancilla", or of neither.

    >>> register_role("System_bits"), register_role("anc"), register_role("system_size")
    ('system', 'ancilla', None)
    """
    found = _REGISTER.fullmatch(str(name).lower())
    if not found:
        return None
    return "system" if found[1] == "sys" else "ancilla"


def rows_as_pairs(bits: Numbers, where: str) -> list[tuple[Any, int]]:
    """The distinct rows of a (shot, bit) matrix as keys, with how often each occurs."""
    if bits.ndim != 2 or not bits.size or bits.dtype.kind not in "biuf":
        raise InputError(f"{where} is not a matrix of 0 and 1 with a row for each shot: its shape is {bits.shape}.")
    wrong = (bits != 0) & (bits != 1)
    if wrong.any():
        row, column = np.unravel_index(wrong.argmax(), bits.shape)
        raise InputError(f"{where}: row {row + 1}, column {column + 1} holds {bits[row, column]}, and not 0 or 1.")
    digits = np.ascontiguousarray(bits, np.uint8) + np.uint8(ord("0"))
    keys = digits.view(f"S{bits.shape[1]}").ravel()
    totals: Counter[bytes] = Counter()
    for start in range(0, len(keys), 10**6):  # in pieces, to bound the memory
        totals.update(keys[start : start + 10**6].tolist())
    return [(key.decode(), count) for key, count in totals.items()]


def from_registers(pairs: list[tuple[str, Any]], widths: list[tuple[str, int]], where: str) -> Tally:
    """From keys that join all the registers as Qiskit does, with the first of `widths` rightmost."""
    roles = [register_role(name) for name, _ in widths]
    listing = ", ".join(f"{shown(name)} of {width} bits" for name, width in widths[:6])
    acts_as_one_register = len(widths) == 1 or all(width == 1 for _, width in widths)
    if roles.count("system") == roles.count("ancilla") == 1:
        system = roles.index("system")
        ancilla = roles.index("ancilla")
    elif acts_as_one_register and not any(roles):
        is_from_measure_all = widths[0][0] == "meas"
        return Tally(list(pairs), of_qubits=is_from_measure_all)
    elif len(widths) == 2 and roles[0] != "ancilla" and roles[1] != "system":
        system = 0
        ancilla = 1
    else:
        raise InputError(f"{where} has the registers {listing}. Name the two that count 'system' and 'ancilla'.")

    sizes = [width for _, width in widths]
    if sizes[system] != sizes[ancilla]:
        raise InputError(f"{where} has the registers {listing}, but the system and the ancilla must be equally long.")
    system_bits = _place_in_key(system, sizes)
    ancilla_bits = _place_in_key(ancilla, sizes)
    kept = [(f"{key[ancilla_bits]} {key[system_bits]}", count) for key, count in pairs]
    if _has_ones(pairs) and not _has_ones(kept):
        raise InputError(f"{where} has the registers {listing}, and only the others hold ones. Measure into these two.")
    others = [name for register, (name, _) in enumerate(widths) if register not in (system, ancilla)]
    return Tally(kept, skipped=tuple(f"the register {shown(name)}" for name in others))


def _place_in_key(register: int, sizes: list[int]) -> slice:
    start = sum(sizes[register + 1 :])  # The later registers stand to its left.
    return slice(start, start + sizes[register])


def _has_ones(pairs: list[tuple[str, Any]]) -> bool:
    return any("1" in key for key, _ in pairs)
