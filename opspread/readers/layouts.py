"""What a reader gives back: a value, with an account of how the file was understood."""

from dataclasses import dataclass
from typing import Generic, TypeVar

Value = TypeVar("Value", covariant=True)


@dataclass(frozen=True)
class Reading(Generic[Value]):
    value: Value
    layout: str  # such as "a column of numbers"
    size: str  # such as "12 fields"
    skipped: tuple[str, ...] = ()  # such as "the title on line 1"

    def describe(self, source: object) -> str:
        """The line that the command line prints for a file that it has read.

        >>> Reading([0.5, 1.5], "a column of numbers", "2 fields", ("the title on line 1",)).describe("h.txt")
        'Read h.txt as a column of numbers: 2 fields. Skipped the title on line 1.'
        """
        more = [f"{len(self.skipped) - 4:,} more"] if len(self.skipped) > 4 else []
        skipped = f" Skipped {', '.join([*self.skipped[:4], *more])}." if self.skipped else ""
        return f"Read {source} as {self.layout}: {self.size}.{skipped}"


def counted(number: int, noun: str) -> str:
    """
    >>> counted(1, "site"), counted(2000, "shot")
    ('1 site', '2,000 shots')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
