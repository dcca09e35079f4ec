"""The keys of counts: from bitstrings and numbers, as people and tools write them, to digits of full width."""

import re
from typing import Any

import numpy as np

from opspread.base.errors import InputError, shown
from opspread.base.limits import MAX_SITES

KEY = re.compile(r"0x[0-9a-f]+|(0b)?[01]+([ _][01]+)?", re.IGNORECASE)

BELL_BITS = 2
"""The bits of a site in the Bell protocol: the system's and the ancilla's. Counts without a manifest have so many."""
ECHO_BITS = 1


def spell_key(key: Any) -> str:
    """A key as binary digits, with a space between its registers if it had one, or else in hexadecimal."""
    if isinstance(key, str) and key and not key.strip("01"):
        return key
    if isinstance(key, int | np.integer) and not isinstance(key, bool) and int(key) >= 0:
        return hex(int(key))
    text = " ".join(key.split()).lower() if isinstance(key, str) else ""
    if KEY.fullmatch(text):
        return text.removeprefix("0b").replace("_", " ")
    if re.fullmatch(r"[\d.,]+e\+?\d+", text):
        raise InputError(f"a spreadsheet has turned a bitstring into {shown(key)}. Store that column as text.")
    if re.fullmatch(r"[01]+( [01]+){2,}", text):
        raise InputError(
            f"{shown(key)} has {text.count(' ') + 1} registers, as after measure_all(). Keep the ancilla and the "
            "system, or an echo's `flipped`, or give the tool's whole result, which names them."
        )
    if re.fullmatch(r"[ixyz_]+|([xyz]\d+ ?)+", text):
        raise InputError(f"{shown(key)} is a Pauli string, not a bitstring. Give the bits as they were measured.")
    raise InputError(
        f"{shown(key)} is not a bitstring. Keys are '<ancilla bits> <system bits>', or one bit a site for an echo."
    )


def count_sites(keys: list[str], bits_per_site: int, where: str) -> int:
    """The number of sites, from the width of keys that `spell_key` gave."""
    if any(key.startswith("0x") for key in keys):
        raise InputError(
            f"{where} has hexadecimal or integer keys, which do not show their width. Give --sites, or, "
            "if the keys are bitstrings, put them in quotes."
        )
    widths = sorted({len(key.replace(" ", "")) for key in keys})
    if len(widths) > 1:
        raise InputError(
            f"{where} mixes bitstrings of {widths[0]} and {widths[-1]} bits. "
            "If a spreadsheet dropped their leading zeros, give --sites."
        )
    sites, odd_bits = divmod(widths[0], bits_per_site)
    if odd_bits:
        raise InputError(
            f"{where} has an odd number of bits, {widths[0]}; each site has two. If zeros were dropped, give --sites. "
            "The counts of an echo need its --manifest."
        )
    if sites > MAX_SITES:
        raise InputError(f"{where} has {sites:,} sites, over the limit of {MAX_SITES:,}.")
    return sites


def pad_key(key: str, sites: int, bits_per_site: int, where: str) -> str:
    """A key from `spell_key` with a digit for each bit of each site, and so with any leading zeros that it has lost."""
    width = bits_per_site * sites
    if key.startswith("0x"):
        number = int(key, 16)
        if number.bit_length() > width:
            raise InputError(
                f"{where}: the key {shown(number)}, or {shown(key)}, has more than the {width} bits of {sites} "
                "sites. Keys without quotes are decimal numbers; put bitstrings in quotes."
            )
        return f"{number:0{width}b}"
    if len(key) == width and " " not in key:
        return key
    halves = key.split(" ")
    if len(halves) > bits_per_site:
        raise InputError(f"{where}: {shown(key)} has two registers, and an echo has one. Keep only `flipped`.")
    if len(halves) == 2 and list(map(len, halves)) != [sites, sites]:
        raise InputError(f"{where}: {shown(key)} is not two registers of {sites} bits, ancilla and system.")
    digits = "".join(halves)
    if len(digits) > width:
        raise InputError(f"{where}: {shown(key)} has more than the {width} bits of {sites} sites.")
    is_short = len(digits) < width
    if is_short and len(digits) > 1 and digits[0] == "0":
        raise InputError(
            f"{where}: {shown(key)} has kept a leading zero, yet is short of the {width} bits of {sites} sites."
        )
    if is_short and len(digits) > 15 and "1" not in digits[15:]:
        raise InputError(
            f"{where}: a spreadsheet keeps 15 digits of a number, so {shown(key)} may have lost bits. Store it as text."
        )
    return digits.zfill(width)
