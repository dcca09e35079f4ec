"""What files of fields and of Hamiltonians share: numbered lines of data, and the titles above them."""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from opspread.base.errors import InputError, shown
from opspread.readers.tables import MAX_TITLE_LINES, NOT_AN_ERROR_CELL

MAX_MODEL_BYTES = 16 * 2**20

STARTS_AS_DATA = re.compile(r"""\s*+[\[{]\s*+[\[({"']|[\s\[("'+-]*+([.,]?\d|#|nan\b|inf(inity)?\b|\S[.,]\d+$)""", re.I)
"""A line that is data, if perhaps mistyped."""

_COMMENT = re.compile(rf"#{NOT_AN_ERROR_CELL}.*|^(```|//).*", re.MULTILINE)
_CONTENT = re.compile(r"""^[ \t;,"]*+\S.*""", re.MULTILINE)
_MISSING_VALUE = re.compile(r'^""$', re.MULTILINE)
_MAX_COMMENTS = 10**6
_MAX_CHARACTERS = 4 * 10**6
_MAX_TITLE_CHARACTERS = 1000


class Line(NamedTuple):
    """A line of a file, without its comment."""

    file: str
    number: int
    text: str  # without the empty cells at its end
    ending: str = ""  # the commas or semicolons that stood there

    @property
    def where(self) -> str:
        return f"{self.file}, line {self.number}"


class Body(NamedTuple):
    """A file from its first line of data on, and the lines above that."""

    lines: list[Line]
    titles: list[Line]


def split_body(text: str, file: str, could_be_data: Callable[[str], bool], most: int, what: str) -> Body:
    """Drop comments and empty lines. A line at the top is a title only if it cannot be data.

    The file may hold `most` of `what`, such as 100,000 "terms".
    """
    comments = text.count("#") + text.count("//") + text.count("```")
    if comments > _MAX_COMMENTS:
        raise InputError(f"{file} has over {_MAX_COMMENTS:,} comments. Keep only its {what}.")
    if comments:
        text = _COMMENT.sub("", text)
    if len(text) > _MAX_CHARACTERS:
        raise InputError(f"{file} is too long for the limit of {most:,} {what}: over {_MAX_CHARACTERS:,} characters.")
    missing = _MISSING_VALUE.search(text)
    if missing:
        number = text.count("\n", 0, missing.start()) + 1
        raise InputError(f'{file}, line {number}: "" is how pandas writes a missing value. Fill it in.')

    most_lines = most + MAX_TITLE_LINES
    lines = list(islice(_lines_with_content(text, file), most_lines + 1))
    if len(lines) > most_lines:
        raise InputError(f"{file} has more lines than the limit of {most:,} {what}.")
    titles = []
    for line in lines[:MAX_TITLE_LINES]:
        if len(line.text) > _MAX_TITLE_CHARACTERS or could_be_data(line.text):
            break
        titles.append(line)
    return Body(lines[len(titles) :], titles)


def _lines_with_content(text: str, file: str) -> Iterator[Line]:
    number = 1
    position = 0
    for found in _CONTENT.finditer(text):
        number += text.count("\n", position, found.start())
        position = found.start()
        content = found[0].rstrip(" \t;,")
        yield Line(file, number, content, ending=found[0][len(content) :])


def join_lines(lines: list[Line]) -> str:
    """The lines as one text, in which each stands at its own number."""
    pieces = []
    number = 1
    for line in lines:
        pieces.append("\n" * (line.number - number) + line.text + line.ending)
        number = line.number
    return "".join(pieces).rstrip(" \t;,")


def as_skipped(titles: list[Line]) -> tuple[str, ...]:
    """How a `Reading` names the titles that it skipped."""
    return tuple(f"line {line.number} ({shown(line.text.strip())})" for line in titles)
