"""The orders in which a key can list the bits of the system and of the ancilla, or the bits of an echo."""

from typing import NamedTuple

from opspread.base.errors import InputError, choose
from opspread.readers.counts.keys import BELL_BITS, ECHO_BITS


class BitOrder(NamedTuple):
    name: str
    meaning: str
    starts_with_system: bool
    starts_with_site_one: bool  # within each register

    def to_qiskit(self, key: str, bits_per_site: int = BELL_BITS) -> str:
        """A key of full width as Qiskit prints it.

        >>> [order.to_qiskit("abcd") for order in ORDERS]
        ['abcd', 'dcba', 'badc', 'cdab']
        >>> [order.to_qiskit("abc", ECHO_BITS) for order in ORDERS]
        ['abc', 'cba', 'cba', 'abc']
        """
        if bits_per_site == ECHO_BITS:
            return key[::-1] if self.starts_with_site_one else key
        sites = len(key) // 2
        ancilla, system = key[:sites], key[sites:]
        if self.starts_with_system:
            system, ancilla = ancilla, system
        if self.starts_with_site_one:
            return ancilla[::-1] + system[::-1]
        return ancilla + system

    def describe(self) -> str:
        return f"{self.name} if the bits {self.meaning}"


SYSTEM_LAST = BitOrder("system_last", "end with site 1 of the system, as in Qiskit's bitstrings", False, False)
SYSTEM_FIRST = BitOrder("system_first", "start with site 1 of the system, as in Braket and stim", True, True)
PYTKET = BitOrder("pytket", "start with site 1 of the ancilla, as in pytket's counts and shots", False, True)
ANCILLA_LAST = BitOrder("ancilla_last", "end with site 1 of the ancilla", True, False)
ORDERS = (SYSTEM_LAST, SYSTEM_FIRST, PYTKET, ANCILLA_LAST)

_ORDERS_OF_AN_ECHO = (
    SYSTEM_LAST._replace(meaning="end with site 1, as in Qiskit's bitstrings"),
    SYSTEM_FIRST._replace(meaning="start with site 1, as in pytket, Braket and stim"),
)


def distinct_orders(bits_per_site: int) -> tuple[BitOrder, ...]:
    """The orders that differ for such keys. An echo has no ancilla, so only the direction of the sites matters."""
    return _ORDERS_OF_AN_ECHO if bits_per_site == ECHO_BITS else ORDERS


def stated_order(bit_order: str | None, reverse_bits: bool) -> BitOrder | None:
    """The order that the user has stated, in either of the two ways."""
    if bit_order is None:
        return SYSTEM_FIRST if reverse_bits else None
    by_name = {order.name: order for order in ORDERS}
    order = by_name[choose("bit order", bit_order, by_name)]
    if reverse_bits and order != SYSTEM_FIRST:
        raise InputError(f"--reverse-bits means system_first, and --bit-order is {order.name}. Give only one.")
    return order


def ask_for_order(orders: tuple[BitOrder, ...]) -> str:
    """A sentence that lets the user choose among these orders."""
    return f"Give --bit-order (in Python, bit_order): {'; '.join(order.describe() for order in orders)}."
