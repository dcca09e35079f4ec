"""Files and numbers as people save and type them. Nothing read here is ever evaluated."""

import codecs
import os
import re
from pathlib import Path

from opspread.base.errors import InputError, shown
from opspread.base.limits import MAX_FILE_BYTES, MAX_TIMES

PathLike = str | os.PathLike[str]

_LOOKALIKES = {"−–": "-", "\u00a0\u202f\u2009": " ", "“”": '"', "\u2018’": "'", "\ufeff\u200b": ""}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY_FORMS = {
    rb"PK\x03\x04": "a zip archive, an .npz file or a spreadsheet. Unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    rb"\x1f\x8b": "a gzip archive. Unpack it",
    rb"\x89HDF|CDF[\x01\x02]": "HDF5 or NetCDF. Save the one data set that you need, such as HamLib's, as text",
    rb"\x80[\x02-\x05]": "a pickle, which could run code. Load it yourself, and save its values as JSON",
    rb"\x93NUMPY": "a NumPy array, which only fields and counts can be",
    rb"QISKIT[\x00-\x1f]": "a circuit in Qiskit's QPY. A circuit is read from OpenQASM, which qasm3.dump writes",
    rb"PAR1\x15": "a Parquet table. Save it as CSV",
    rb"MATLAB \d.\d MAT": "a MATLAB file. Save its values as CSV",
}
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}", re.ASCII)


def plain(text: str) -> str:
    """Typographic minus signs, quotes and spaces as their ASCII forms.

    >>> plain("−0.5")
    '-0.5'
    """
    if not text.isascii():
        for letters, replacement in _LOOKALIKES.items():
            for letter in letters:  # On a large file, this is many times faster than str.translate.
                text = text.replace(letter, replacement)
    return text


def as_path(path: PathLike) -> Path:
    """A user's name for a file or folder as a path, with ~ expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the name of a file or folder, not {shown(path)}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111  (unlike pathlib's, it leaves an unknown ~name alone)


def read_text(path: PathLike, max_bytes: int = MAX_FILE_BYTES) -> str:
    """A text file in any common encoding and line ending, as `plain` text."""
    return as_text(read_bytes(path, max_bytes), str(path))


def read_bytes(path: PathLike, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """The content of a file or a pipe, if it is not too large."""
    too_large = InputError(f"{path} is over the limit of {max_bytes >> 20} MiB for such a file.")
    try:
        if as_path(path).stat().st_size > max_bytes:
            raise too_large
        with as_path(path).open("rb") as file:
            data = file.read(max_bytes + 1)  # A pipe has no size.
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if len(data) > max_bytes:
        raise too_large
    return data


def as_text(data: bytes, where: str) -> str:
    """The `plain` text of the bytes from the file `where`. A binary file is refused by the name of its format."""
    for start, form in _BINARY_FORMS.items():
        if re.match(start, data):
            raise InputError(f"{where} is not a text file, but {form}.")
    text = _decode(data)
    if "\0" in text:
        raise InputError(f"{where} is not a text file. From a spreadsheet, save it as CSV.")
    return plain(text).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:400]
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 4:  # UTF-16 without its mark: every other byte is zero.
        encoding = "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
        return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # The Windows code pages agree on ASCII and on the dash, and only titles and comments hold more.
        return data.decode("cp1252", errors="replace")


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text.strip()) is not None


def parse_number(text: str, where: str, *, decimal_comma: bool = False) -> float:
    """One number, with a decimal point or comma.

    "1,234" could be either a thousand or a decimal, and is refused unless `decimal_comma` settles it.

    >>> parse_number("−0,5", "delta")
    -0.5
    """
    text = plain(text).strip()
    if not is_number(text):
        raise InputError(f"{where}: {shown(text)} is not a finite number.")
    if _THOUSANDS.fullmatch(text) and not decimal_comma:
        raise InputError(
            f"{where}: {shown(text)} is ambiguous. Write {text.replace(',', '')} or {text.replace(',', '.')}."
        )
    return float(text.replace(",", "."))


def has_decimal_comma(cells: list[str]) -> bool:
    """Whether some number among the cells has a comma that cannot separate thousands."""
    return any("," in cell and is_number(cell) and not _THOUSANDS.fullmatch(cell) for cell in cells)


def split_numbers(text: str, where: str) -> list[str]:
    """The items of a one-line list. Commas separate, unless semicolons, tabs or spaces already do.

    >>> split_numbers("[1, 2.5]", "times"), split_numbers("0,5; 1,5", "times")
    (['1', '2.5'], ['0,5', '1,5'])
    """
    text = plain(text).strip().strip("[]()").strip().rstrip(",;")
    _, separators = re.subn(r"[\s;]+|,\s*", "", text, count=2 * MAX_TIMES + 1)
    if separators > 2 * MAX_TIMES:
        raise InputError(f"{where}: the list is over the limit of {MAX_TIMES:,} numbers.")
    if ";" in text:
        return [item.strip() for item in text.split(";")]
    has_comma_between_digits = re.search(r"\d,\d", text)
    if has_comma_between_digits and re.search(r"\d\s+[+-]?\d", text):  # Spaces separate, as in "0,5 1,5".
        items = text.split()
        is_ambiguous = not all("," in item for item in items)
    elif has_comma_between_digits and "." not in text and _may_have_decimal_commas(text):
        items = []
        is_ambiguous = True
    else:
        items = re.split(r"\s*,\s*|\s+", text)
        is_ambiguous = any(re.fullmatch(r"0\d+", item) for item in items[1:])  # "1,05" is hardly 1 and 5.
    if is_ambiguous:
        raise InputError(f"{where}: the commas in {shown(text)} are ambiguous. Use decimal points.")
    return items


def _may_have_decimal_commas(text: str) -> bool:
    """Whether a list is also one of numbers if only the commas before a space separate, as "0,5, 1" is."""
    items = re.split(r",\s+", text)
    return len(items) > 1 and all(map(is_number, items))


def parse_numbers(text: str, where: str) -> list[float]:
    """The numbers of a one-line list. One that plainly has a decimal comma settles that for all."""
    items = split_numbers(text, where)
    settled = has_decimal_comma(items)
    return [parse_number(item, where, decimal_comma=settled) for item in items]


def duration(seconds: float) -> str:
    """An estimated time, to two digits at most.

    >>> [duration(seconds) for seconds in (0.2, 43.4, 2381, 5e4, 1.234e7)]
    ['a second', '43 seconds', '40 minutes', '14 hours', '140 days']
    """
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1)):
        if seconds >= 2 * size:
            return f"{float(f'{seconds / size:.2g}'):,.0f} {unit}"
    return "a second"
