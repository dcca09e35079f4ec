"""One circuit's keys and counts as they were written, and the checks that bring them to one form."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from opspread.base.errors import InputError, choose, shown, warn
from opspread.base.limits import MAX_SHOTS, require_memory
from opspread.base.text import parse_number
from opspread.readers.counts.keys import count_sites, pad_key, spell_key

BitOrder = Literal["system_first", "system_last"]
"""Where in a key the system's first site stands. Qiskit prints it last."""


@dataclass(frozen=True)
class Tally:
    """What a layout finds for one circuit. Nothing in it is checked yet."""

    pairs: list[tuple[Any, Any]]  # (key, count)
    order: BitOrder | None = "system_last"  # None where the form does not fix it
    name: str | None = None  # of the circuit, as the user gave it
    title: str | None = None  # of the circuit, as a tool recorded it; it may be arbitrary
    headed_registers: bool = False  # Headings tell the system from the ancilla, whichever way the sites run.
    of_qubits: bool = False  # There is a bit for each qubit, and so none for a site that the circuit leaves out.
    skipped: tuple[str, ...] = ()
    repeats: list[int] | None = None  # how often each pair was written, if not once
    place: Callable[[int], str] | None = None  # where each pair stands in its file


class Counts(NamedTuple):
    """One circuit's counts, checked and in one form."""

    by_key: dict[str, int]  # Keys have 2 × sites digits, in Qiskit's order.
    of_qubits: bool = False

    @property
    def sites(self) -> int:
        return len(next(iter(self.by_key))) // 2

    @property
    def shots(self) -> int:
        return sum(self.by_key.values())

    def reversed(self) -> "Counts":
        return self._replace(by_key={key[::-1]: count for key, count in self.by_key.items()})


def stated_order(bit_order: str | None, reverse_bits: bool) -> BitOrder | None:
    """The order that the user has stated, in either of the two ways."""
    if bit_order is None:
        return "system_first" if reverse_bits else None
    if choose("bit order", bit_order, ("system_first", "system_last")) == "system_first":
        return "system_first"
    if reverse_bits:
        raise InputError("--reverse-bits means system_first, and --bit-order is system_last. Give only one.")
    return "system_last"


def check_tally(tally: Tally, where: str, sites: int | None, order: BitOrder | None) -> Counts:
    """Keys of full width in Qiskit's order, with repeated ones added up. `order` is the one stated, if any."""
    totals = _add_up(tally, where)
    if not 0 < totals.total() <= MAX_SHOTS:
        raise InputError(f"{where} holds {totals.total():,} shots; it needs from 1 to {MAX_SHOTS:,}.")
    if tally.of_qubits or not sites:
        sites = count_sites(list(totals), where)
    require_memory(totals.total() * (12 * sites + 100), f"Reading {where}", "Analyse it in parts.")
    counts: Counter[str] = Counter()
    for key, count in totals.items():
        counts[pad_key(key, sites, where)] += count
    _warn_of_lost_quotes(tally, where)

    order = order or tally.order
    if not order:
        raise InputError(
            f"{where} does not say in which order its bits come. If each row starts with site 1 of the system, as "
            "qubit 0 does in pytket, Cirq and stim, give --bit-order system_first (in Python, bit_order). "
            "If it ends with it, as in Qiskit's bitstrings, give system_last."
        )
    if order == "system_last":
        return Counts(counts, tally.of_qubits)
    if tally.headed_registers:  # The registers are in their places already, so reversing must not swap them.
        counts = Counter({key[sites:] + key[:sites]: count for key, count in counts.items()})
    return Counts(counts, tally.of_qubits).reversed()


def _add_up(tally: Tally, where: str) -> Counter[str]:
    has_digits_alone = any(_is_digits(count) for _, count in tally.pairs)
    totals: Counter[str] = Counter()
    for index, (key, count) in enumerate(tally.pairs):
        try:
            number = whole_count(count, key, grouped=has_digits_alone)
            if tally.repeats:
                number *= tally.repeats[index]
            totals[spell_key(key)] += number
        except InputError as error:
            place = tally.place(index) if tally.place else where
            raise InputError(f"{place}: {error}") from None
    if totals.total() == 1 and not has_digits_alone:
        raise InputError(f"{where} holds the probability 1, and error bars need counts.")
    return totals


def _warn_of_lost_quotes(tally: Tally, where: str) -> None:
    keys = (key for key, _ in tally.pairs)
    look_like_bits = all(isinstance(key, int) and key < 10**100 and not str(key).strip("01") for key in keys)
    if look_like_bits:
        largest = max(key for key, _ in tally.pairs)
        if largest >= 100:
            warn(f"{where}: keys such as {largest} are read as decimal numbers. If they are bitstrings, quote them.")


def _is_digits(count: Any) -> bool:
    """Whether a count above 0 is written as a whole number, with no point or comma."""
    if isinstance(count, str):
        return count.strip().lstrip("0").isdigit()
    return isinstance(count, int | np.integer) and bool(count > 0)


def whole_count(count: Any, key: Any, *, grouped: bool) -> int:
    """The count of a key as an integer. `grouped` tells that 1.234 or 1,234 means a thousand and more."""
    number = count
    if isinstance(count, str):
        if len(count) < 9 and count.isdecimal():
            return int(count)
        has_groups_of_three = re.fullmatch(r"[1-9]\d{0,2}([., ']\d{3}){1,3}", count.strip())
        if has_groups_of_three:
            if grouped:
                return int(re.sub(r"\D", "", count))
            raise InputError(f"the count {shown(count)} can be read in two ways. Write it in digits alone.")
        number = parse_number(count, f"the count of {shown(key)}")
    is_real = isinstance(number, int | float | np.integer | np.floating) and not isinstance(number, bool)
    if not is_real or not 0 <= number <= MAX_SHOTS:
        raise InputError(f"the count of {shown(key)} must be from 0 to {MAX_SHOTS:,}, not {shown(count)}.")
    if number != int(number):
        raise InputError(
            f"these are probabilities, such as {shown(count)}, and error bars need counts. "
            "Multiply by the number of shots, and round."
        )
    return int(number)
