"""Counts from anywhere, checked and brought to one form."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from opspread.base.errors import InputError, shown
from opspread.base.limits import MAX_SHOTS, MAX_SITES, require_memory
from opspread.base.text import parse_number

Pairs = list[tuple[Any, Any]]

KEY = re.compile(r"0x[0-9a-f]+|(0b)?[01]+([ _][01]+)?", re.IGNORECASE)


def pairs_of(counts: Any) -> Pairs:
    """The pairs of a dict, a `BitArray`, a Sampler's result for one circuit, or a list of bitstrings."""
    from qiskit.primitives import BitArray, PrimitiveResult, SamplerPubResult

    if isinstance(counts, PrimitiveResult):
        if len(counts) != 1:
            raise InputError(f"The result holds {len(counts)} circuits. Pass one of them, or the manifest as well.")
        counts = counts[0]
    if isinstance(counts, SamplerPubResult):
        counts = counts.join_data(["system", "ancilla"] if set(counts.data) == {"system", "ancilla"} else None)
    if isinstance(counts, BitArray):
        counts = counts.get_counts()
    if isinstance(counts, Mapping):
        return list(counts.items())
    if isinstance(counts, list | tuple) and all(
        isinstance(each, str) or (isinstance(each, tuple) and len(each) == 2) for each in counts
    ):
        return [(each, 1) if isinstance(each, str) else each for each in counts]
    raise InputError(f"counts must be a file, a dict, a BitArray or a Sampler result, not {shown(counts)}.")


def tidy(pairs: Pairs, where: str, sites: int | None, *, reverse_bits: bool) -> dict[str, int]:
    """Keys of 2 × sites digits in Qiskit's order, with repeated ones added up."""
    totals: Counter[Any] = Counter()
    plain = any(str(count).strip().lstrip("0").isdigit() for _, count in pairs)
    for key, count in pairs:
        totals[key] += _count(count, key, where, grouped=plain)
    if totals.total() == 1 and not plain:
        raise InputError(f"{where} holds the probability 1, and error bars need counts.")
    if not 0 < totals.total() <= MAX_SHOTS:
        raise InputError(f"{where} holds {totals.total():,} shots; it needs from 1 to {MAX_SHOTS:,}.")
    keys = [_spelt(key, where) for key in totals]
    sites = sites or _sites(keys, where)
    require_memory(totals.total() * (12 * sites + 100), f"Reading {where}", "Analyse it in parts.")
    counts: Counter[str] = Counter()
    for key, count in zip(keys, totals.values(), strict=True):
        counts[_padded(key, sites, where)[:: -1 if reverse_bits else 1]] += count
    return counts


def _count(count: Any, key: Any, where: str, *, grouped: bool) -> int:
    """`grouped` tells that 1.234 or 1,234 means a thousand and more."""
    if isinstance(count, str) and re.fullmatch(r"[1-9]\d{0,2}([., ']\d{3}){1,3}", count.strip()):
        if grouped:
            return int(re.sub(r"\D", "", count))
        raise InputError(f"{where}: the count {shown(count)} can be read in two ways. Write it in digits alone.")
    number = parse_number(count, f"{where}, the count of {shown(key)}") if isinstance(count, str) else count
    if (
        isinstance(number, bool)
        or not isinstance(number, int | float | np.integer | np.floating)
        or not 0 <= number <= MAX_SHOTS
    ):
        raise InputError(f"{where}: the count of {shown(key)} must be from 0 to {MAX_SHOTS:,}, not {shown(count)}.")
    if number != int(number):
        raise InputError(
            f"{where} holds probabilities, such as {shown(count)}, and error bars need counts. "
            "Multiply by the number of shots, and round."
        )
    return int(number)


def _spelt(key: Any, where: str) -> str:
    if isinstance(key, int | np.integer) and not isinstance(key, bool) and int(key) >= 0:
        return hex(int(key))
    text = " ".join(str(key).split()).lower()
    if KEY.fullmatch(text):
        return text.removeprefix("0b").replace("_", " ")
    if re.fullmatch(r"[\d.,]+e\+?\d+", text):
        raise InputError(f"{where}: a spreadsheet has turned a bitstring into {shown(key)}. Store that column as text.")
    raise InputError(f"{where}: {shown(key)} is not a bitstring. Keys are '<ancilla bits> <system bits>'.")


def _sites(keys: list[str], where: str) -> int:
    if any(key.startswith("0x") for key in keys):
        raise InputError(f"{where} has hexadecimal or integer keys, which do not show their width. Give --sites.")
    widths = sorted({len(key.replace(" ", "")) for key in keys})
    if len(widths) > 1:
        raise InputError(
            f"{where} mixes bitstrings of {widths[0]} and {widths[-1]} bits. "
            "If a spreadsheet dropped their leading zeros, give --sites."
        )
    if widths[0] % 2:
        raise InputError(
            f"{where} has an odd number of bits, {widths[0]}; each site has two. If zeros were dropped, give --sites."
        )
    if widths[0] > 2 * MAX_SITES:
        raise InputError(f"{where} has {widths[0] // 2:,} sites, over the limit of {MAX_SITES:,}.")
    return widths[0] // 2


def _padded(key: str, sites: int, where: str) -> str:
    digits = f"{int(key, 16):b}" if key.startswith("0x") else key
    halves = digits.split(" ")
    if len(halves) == 2 and list(map(len, halves)) != [sites, sites]:
        raise InputError(f"{where}: {shown(key)} is not two registers of {sites} bits, ancilla and system.")
    if len(digits := "".join(halves)) > 2 * sites:
        raise InputError(f"{where}: {shown(key)} has more than the {2 * sites} bits of {sites} sites.")
    dropped = len(digits) < 2 * sites and not key.startswith("0x")
    if dropped and len(digits) > 1 and digits[0] == "0":
        raise InputError(
            f"{where}: {shown(key)} has kept a leading zero, yet is short of the {2 * sites} bits of {sites} sites."
        )
    if dropped and len(digits) > 15 and "1" not in digits[15:]:
        raise InputError(
            f"{where}: a spreadsheet keeps 15 digits of a number, so {shown(key)} may have lost bits. Store it as text."
        )
    return digits.zfill(2 * sites)
