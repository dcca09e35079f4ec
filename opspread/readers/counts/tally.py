"""One circuit's keys and counts as they were written, and the checks that bring them to one form."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from opspread.base.errors import InputError, shown, warn
from opspread.base.limits import MAX_SHOTS, require_memory
from opspread.base.text import parse_number
from opspread.readers.counts.keys import BELL_BITS, ECHO_BITS, count_sites, pad_key, spell_key
from opspread.readers.counts.orders import SYSTEM_LAST, BitOrder, ask_for_order, distinct_orders


@dataclass(frozen=True)
class Tally:
    """What a layout finds for one circuit. Nothing in it is checked yet."""

    pairs: list[tuple[Any, Any]]  # (key, count)
    order: BitOrder | None = SYSTEM_LAST  # None where the form does not fix it
    name: str | None = None  # of the circuit, as the user gave it
    title: str | None = None  # of the circuit, as a tool recorded it; it may be arbitrary
    job: int = 0  # which of several results it came from
    from_a_tool: bool = False  # Its order is that of a tool's own format, and not just the usual one.
    registers: list[tuple[str, int]] | None = None  # the names and widths of those that the keys join, from the right
    bits_per_site: int | None = None  # where the names of its registers tell the protocol
    has_named_bits: bool = False  # Names gave each bit its place. Sites after the last one named are left out.
    has_full_width: bool = False  # The keys cannot have lost leading zeros.
    headed_registers: bool = False  # Headings tell the system from the ancilla, whichever way the sites run.
    of_qubits: bool = False  # There is a bit for each qubit, and so none for a site that the circuit leaves out.
    skipped: tuple[str, ...] = ()
    repeats: list[int] | None = None  # how often each pair was written, if not once
    place: Callable[[int], str] | None = None  # where each pair stands in its file


class Counts(NamedTuple):
    """One circuit's counts, checked and in one form."""

    by_key: dict[str, int]  # Keys have their full width, and Qiskit's order.
    of_qubits: bool = False
    bits_per_site: int = BELL_BITS

    @property
    def sites(self) -> int:
        return len(next(iter(self.by_key))) // self.bits_per_site

    @property
    def shots(self) -> int:
        return sum(self.by_key.values())


def check_tally(tally: Tally, where: str, sites: int | None, order: BitOrder | None, bits_per_site: int) -> Counts:
    """Keys of full width in Qiskit's order, with repeated ones added up. `order` is the one stated, if any."""
    _require_same_protocol(tally, bits_per_site, where)
    totals = _add_up(tally, where)
    if not 0 < totals.total() <= MAX_SHOTS:
        raise InputError(f"{where} holds {totals.total():,} shots; it needs from 1 to {MAX_SHOTS:,}.")
    if tally.has_named_bits:
        return _on_whole_chain(totals, where, sites, bits_per_site)
    is_narrower = tally.has_full_width and len(next(iter(totals))) < bits_per_site * (sites or 0)
    of_qubits = tally.of_qubits or is_narrower
    if of_qubits or not sites:
        sites = count_sites(list(totals), bits_per_site, where)
    _require_room(totals, sites, where)
    counts: Counter[str] = Counter()
    for key, count in totals.items():
        counts[pad_key(key, sites, bits_per_site, where)] += count
    _warn_of_lost_quotes(tally, where)

    order = order or tally.order
    if not order:
        raise InputError(
            f"{where} does not say in which order its bits come. {ask_for_order(distinct_orders(bits_per_site))}"
        )
    if order == SYSTEM_LAST:
        return Counts(counts, of_qubits, bits_per_site)
    if tally.headed_registers:  # The registers are in their places already.
        order = order._replace(starts_with_system=False)
    reordered = {order.to_qiskit(key, bits_per_site): count for key, count in counts.items()}
    return Counts(reordered, of_qubits, bits_per_site)


def echo_without_manifest_error(where: str) -> InputError:
    """The refusal of counts that are known to be of an echo, where those of the Bell protocol are expected."""
    return InputError(
        f"{where} holds the bits of an echo, which mean nothing without its random states. Give the counts of all "
        'the circuits that export(protocol="echo") wrote, with the --manifest of that export.'
    )


def _require_same_protocol(tally: Tally, bits_per_site: int, where: str) -> None:
    if tally.bits_per_site in (None, bits_per_site):
        return
    if tally.bits_per_site == ECHO_BITS:
        raise echo_without_manifest_error(where)
    raise InputError(
        f"{where} has a system and an ancilla, as in the Bell protocol, but the manifest is of an echo. "
        "Give the manifest that was written with these circuits."
    )


def _on_whole_chain(totals: Counter[str], where: str, sites: int | None, bits_per_site: int) -> Counts:
    """Add zeros for the sites after the last one that has named bits."""
    named = count_sites(list(totals), bits_per_site, where)
    sites = sites or named
    if named > sites:
        raise InputError(f"{where} has bits for site {named}, but the chain has {sites} sites.")
    _require_room(totals, sites, where)
    registers = [slice(start, start + named) for start in range(0, bits_per_site * named, named)]
    padded = {"".join(key[each].zfill(sites) for each in registers): count for key, count in totals.items()}
    return Counts(padded, bits_per_site=bits_per_site)


def _require_room(totals: Counter[str], sites: int, where: str) -> None:
    require_memory(totals.total() * (12 * sites + 100), f"Reading {where}", "Analyse it in parts.")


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
