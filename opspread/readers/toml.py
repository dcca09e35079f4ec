"""TOML as people type it."""

import re
import tomllib
from collections.abc import Container
from typing import Any

from opspread.base.errors import InputError
from opspread.base.text import PathLike, parse_numbers, read_text, split_numbers

_MAX_BYTES = 4 * 2**20
_MAX_MARKS = 320_000  # enough to list the most times that there may be, one a line

# What takes the parser quadratic time or more, and what no study needs.
_TOO_LARGE = {
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){20}""": "a key of over 20 parts",
    r"(?<!\w)\w{1000}": "a word or a number of over 1,000 characters",
}
_OTHER_FORMS = {
    r"\s*\{": "JSON. Write key = value on each line, or pass the dict to opspread.sweep",
    r"(?:\s*+#.*+)*+\s*+(?:---|\w++:\s)": "YAML. Write key = value on each line, with text in quotes",
}


def read_toml(path: PathLike, whole_numbers: Container[str]) -> dict[str, Any]:
    """Also takes True for true, and decimal commas. The keys in `whole_numbers` can have no decimal commas."""
    text = read_text(path, _MAX_BYTES)
    if sum(map(text.count, "\n,;.[{\\")) > _MAX_MARKS:
        raise InputError(f'{path} has too many lines or values for a study. Write many times as "start:stop:count".')
    for pattern, what in _TOO_LARGE.items():
        found = re.search(pattern, text)
        if found:
            number = text.count("\n", 0, found.start()) + 1
            raise InputError(f"{path}, line {number} has {what}. Shorten it.")
    for pattern, form in _OTHER_FORMS.items():
        if re.match(pattern, text):
            raise InputError(f"{path} is not TOML, but {form}.")
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        lines.append(_mend_line(line, f"{path}, line {number}", whole_numbers))
    try:
        return tomllib.loads("\n".join(lines))
    except RecursionError:
        raise InputError(
            f"{path} has lists or tables that are nested too deeply. A study needs only one level."
        ) from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Text needs quotes, and lists brackets.") from error


def _mend_line(line: str, where: str, whole_numbers: Container[str]) -> str:
    """The line as strict TOML would have it."""
    key, equals, value = line.partition("=")
    is_assignment = equals and not key.lstrip().startswith("#")
    if not is_assignment:
        return "" if line.startswith("```") else line
    value = value.partition("#")[0].strip()

    is_number_with_comma = re.fullmatch(r"-?\d+,\d+(e[+-]?\d+)?", value, re.IGNORECASE)
    if is_number_with_comma:
        return f'{key}= "{value}"'  # As text, it is read as a list or as a number, whichever its key takes.
    if value.lower() in ("true", "false"):
        return f"{key}= {value.lower()}"

    may_have_decimal_commas = re.fullmatch(r"\[[-+\d\s.,;eE]+\]", value) and re.search(r";|\d,\d", value)
    commas_only_separate = key.strip().lower() in whole_numbers and ";" not in value
    if not may_have_decimal_commas or commas_only_separate:
        return line
    numbers = parse_numbers(value, where)  # This refuses commas that are ambiguous.
    are_integers = all(re.fullmatch(r"[-+]?\d{1,15}", item) for item in split_numbers(value, where))
    if are_integers:
        return f"{key}= {list(map(int, numbers))!r}"
    return f"{key}= {numbers!r}"
