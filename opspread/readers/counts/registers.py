"""From arrays of bits and from named classical registers to keys."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from opspread.base.arrays import Numbers
from opspread.base.errors import InputError, shown
from opspread.base.limits import MAX_SITES
from opspread.readers.counts.keys import BELL_BITS, ECHO_BITS
from opspread.readers.counts.tally import Tally

_REGISTER = re.compile(
    r"(?:c_?)?(sys|anc|flipped)(?:tem|illas?|illae)?(?:[ _-]?(?:bit(?:string)?s?|reg(?:ister)?|qubits))?"
)
_ROLES = {"sys": "system", "anc": "ancilla", "flipped": "flipped"}


def register_role(name: object) -> str | None:
    """Whether a name is that of the "system", of the "ancilla", of an echo's register "flipped", or of none.

    >>> register_role("System_bits"), register_role("anc"), register_role("system_size")
    ('system', 'ancilla', None)
    """
    found = _REGISTER.fullmatch(str(name).lower())
    if not found:
        return None
    return _ROLES[found[1]]


def split_bit_name(name: object) -> tuple[str, int]:
    """The register and the index in the name of one bit. A name without an index is a register of one bit.

    >>> split_bit_name("system_10"), split_bit_name("anc[2]"), split_bit_name("flag")
    (('system', 10), ('anc', 2), ('flag', 0))
    """
    found = re.fullmatch(r"(.{1,40}?)[_\[](\d{1,9})\]?", str(name))
    return (found[1], int(found[2])) if found else (str(name), 0)


def from_named_bits(pairs: list[tuple[str, Any]], names: list[tuple[str, int]], where: str) -> Tally | None:
    """From keys whose bits each have a register and an index, which is the site from 0.

    It gives None unless the registers of a protocol are among them. A site that is not named holds zeros.
    """
    columns: dict[str | None, dict[int, int]] = {"system": {}, "ancilla": {}, "flipped": {}, None: {}}
    for column, (register, index) in enumerate(names):
        role = register_role(register)
        if role and index in columns[role]:
            raise InputError(f"{where} has the bit {index} of the {role} twice. Keep one.")
        columns[role][index] = column
    system, ancilla = columns["system"], columns["ancilla"]
    is_bell = bool(system and ancilla)
    roles = ("ancilla", "system") if is_bell else ("flipped",)  # in the order of a key
    if not columns[roles[0]]:
        return None
    if is_bell and system.keys() != ancilla.keys():
        lone = min(system.keys() ^ ancilla.keys())
        raise InputError(f"{where} has the bit {lone} of only one of system and ancilla. Each site needs both.")
    last_site = max(columns[roles[0]])
    if last_site >= MAX_SITES:
        raise InputError(f"{where} has {last_site + 1:,} sites, over the limit of {MAX_SITES:,}.")

    zero = len(names)  # the place of a 0 that is added to each key
    last_site_first = range(last_site, -1, -1)
    places = [columns[role].get(site, zero) for role in roles for site in last_site_first]
    placed = [("".join(map(f"{key}0".__getitem__, places)), count) for key, count in pairs]
    others = dict.fromkeys(register for register, _ in names if register_role(register) not in roles)
    skipped = tuple(f"the register {shown(name)}" for name in others)
    return Tally(placed, from_a_tool=True, bits_per_site=len(roles), has_named_bits=True, skipped=skipped)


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


def pick_registers(tally: Tally, wanted: list[str], where: str, bits_per_site: int) -> Tally:
    """Keep the bits of the protocol's own registers, where a tool has joined all registers in its keys.

    The user may name one register that holds them all, or the system's and the ancilla's.
    """
    if not tally.registers:
        if wanted:
            raise InputError(f"{where} has no registers of Qiskit's or IBM's to choose from. Leave --register out.")
        return tally
    names = [name for name, _ in tally.registers]
    sizes = [width for _, width in tally.registers]
    listing = ", ".join(f"{shown(name)} of {width} bits" for name, width in tally.registers[:6])
    has = f"{where} has the registers {listing}"
    for name in wanted:
        if name not in names:
            raise InputError(f"{has}, and none called {shown(name)}.")
    chosen = [names.index(name) for name in wanted] or _usual_registers(names, sizes, has, bits_per_site)
    if len({sizes[register] for register in chosen}) > 1:
        raise InputError(f"{has}, but the system and the ancilla must be equally long. Choose with --register.")

    places = [_place_in_key(register, sizes) for register in reversed(chosen)]
    are_two_bits_of_an_echo = bits_per_site == ECHO_BITS and set(sizes) == {1}
    gap = " " if len(chosen) == 2 and not are_two_bits_of_an_echo else ""
    kept = [(gap.join(key[place] for place in places), count) for key, count in tally.pairs]
    if not wanted and _has_ones(tally.pairs) and not _has_ones(kept):
        raise InputError(f"{has}, and only the others hold ones. Choose with --register.")
    others = [name for register, name in enumerate(names) if register not in chosen]
    return replace(
        tally,
        pairs=kept,
        registers=None,
        bits_per_site=_bits_per_site([names[register] for register in chosen]),
        of_qubits=[names[register] for register in chosen] == ["meas"],  # as measure_all() calls its register
        skipped=tally.skipped + tuple(f"the register {shown(name)}" for name in others),
    )


def _bits_per_site(names: list[str]) -> int | None:
    """Those of the protocol whose registers have these names, if there is one."""
    roles = {register_role(name) for name in names}
    if roles == {"system", "ancilla"}:
        return BELL_BITS
    return ECHO_BITS if roles == {"flipped"} else None


def _usual_registers(names: list[str], sizes: list[int], has: str, bits_per_site: int) -> list[int]:
    """The system and the ancilla, or an echo's register, or else all the registers, if they act as one."""
    roles = [register_role(name) for name in names]
    if roles.count("system") == roles.count("ancilla") == 1:
        return [roles.index("system"), roles.index("ancilla")]
    if roles.count("flipped") == 1:
        return [roles.index("flipped")]
    act_as_one = len(names) == 1 or set(sizes) == {1}
    are_in_order = len(names) == bits_per_site == 2 and roles[0] != "ancilla" and roles[1] != "system"
    if (act_as_one and not any(roles)) or are_in_order:
        return list(range(len(names)))
    if bits_per_site == ECHO_BITS:
        raise InputError(f"{has}. Name the one that holds the echo's bits with --register.")
    raise InputError(
        f"{has}. Name the two that count as in --register SYSTEM,ANCILLA, or the one that holds all the bits."
    )


def _place_in_key(register: int, sizes: list[int]) -> slice:
    start = sum(sizes[register + 1 :])  # The later registers stand to its left.
    return slice(start, start + sizes[register])


def _has_ones(pairs: list[tuple[str, Any]]) -> bool:
    return any("1" in key for key, _ in pairs)
