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
    """
    >>> register_role("System_bits"), register_role("anc"), register_role("system_size")
    ('system', 'ancilla', None)
    """
    found = _REGISTER.fullmatch(str(name).lower())
    return found and {"sys": "system", "anc": "ancilla"}[found[1]]


def rows_as_pairs(bits: Numbers, where: str) -> list[tuple[Any, int]]:
    """The distinct rows of a (shot, bit) matrix as keys, with how often each occurs."""
    if bits.ndim != 2 or not bits.size or bits.dtype.kind not in "biuf":
        raise InputError(f"{where} is not a matrix of 0 and 1 with a row for each shot: its shape is {bits.shape}.")
    if (wrong := (bits != 0) & (bits != 1)).any():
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
    if roles.count("system") == roles.count("ancilla") == 1:
        used = [roles.index("ancilla"), roles.index("system")]
    elif not any(roles) and (len(widths) == 1 or all(width == 1 for _, width in widths)):
        return Tally(list(pairs), of_qubits=widths[0][0] == "meas")  # the register of measure_all()
    elif len(widths) == 2 and roles[0] != "ancilla" and roles[1] != "system":
        used = [1, 0]
    else:
        raise InputError(f"{where} has the registers {listing}. Name the two that count 'system' and 'ancilla'.")
    if widths[used[0]][1] != widths[used[1]][1]:
        raise InputError(f"{where} has the registers {listing}, but the system and the ancilla must be equally long.")
    ends = np.cumsum([0] + [width for _, width in widths]).tolist()
    ancilla, system = (slice(ends[-1] - ends[k + 1], ends[-1] - ends[k]) for k in used)
    kept = [(f"{key[ancilla]} {key[system]}", count) for key, count in pairs]
    if not any("1" in key for key, _ in kept) and any("1" in key for key, _ in pairs):
        raise InputError(f"{where} has the registers {listing}, and only the others hold ones. Measure into these two.")
    others = [name for k, (name, _) in enumerate(widths) if k not in used]
    return Tally(kept, skipped=tuple(f"the register {shown(name)}" for name in others))
