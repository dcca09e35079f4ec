"""The rule that all readers follow: a file fits exactly one named layout, and the reader says which.

A layout is a function. It gives None for a source that is not of its form, and raises an InputError
for one that is of its form but has a fault.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from opspread.base.errors import InputError

Value = TypeVar("Value", covariant=True)
Source = TypeVar("Source")

LOG = logging.getLogger(__name__)
"""Takes the description of files that are read deep inside a call. The command line prints it."""

_MOST_LISTED = 4


@dataclass(frozen=True)
class Reading(Generic[Value]):
    """What a file held, and how it was understood."""

    value: Value
    layout: str  # such as "a column of numbers"
    size: str  # such as "12 fields"
    skipped: tuple[str, ...] = ()  # such as "the title on line 1"

    def describe(self, source: object) -> str:
        """The line that the command line prints for a file that it has read.

        >>> Reading([0.5, 1.5], "a column of numbers", "2 fields", ("the title on line 1",)).describe("h.txt")
        'Read h.txt as a column of numbers: 2 fields. Skipped the title on line 1.'
        """
        summary = f"Read {source} as {self.layout}: {self.size}."
        if not self.skipped:
            return summary
        listed = list(self.skipped[:_MOST_LISTED])
        if len(self.skipped) > _MOST_LISTED:
            listed.append(f"{len(self.skipped) - _MOST_LISTED:,} more")
        return f"{summary} Skipped {', '.join(listed)}."


def only_fit(
    layouts: Mapping[str, Callable[[Source], Value | None]], source: Source, where: str, way_out: str
) -> tuple[str, Value] | None:
    """The name of the layout that fits, and what it read. None if none fits, and an error if several do.

    >>> only_fit({"a word": lambda text: text if text.isalpha() else None}, "abc", "The file", "")
    ('a word', 'abc')
    """
    fits = []
    for name, layout in layouts.items():
        value = layout(source)
        if value is not None:
            fits.append((name, value))
    if len(fits) > 1:
        raise InputError(f"{where} could be {', or '.join(name for name, _ in fits)}. {way_out}")
    return fits[0] if fits else None


def counted(number: int, noun: str) -> str:
    """A number with its noun.

    >>> counted(1, "site"), counted(2000, "shot")
    ('1 site', '2,000 shots')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
