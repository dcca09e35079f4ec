"""Telling the data in a file of fields from its titles, and from labels such as "h =" before it."""

import re

from opspread.base.errors import shown, warn
from opspread.base.text import is_number
from opspread.readers.lines import STARTS_AS_DATA, Line
from opspread.readers.titles import is_formula_or_gap, warn_of_a_doubtful_title

_LABEL = re.compile(
    r"\s*+(?:\w++\s*+[=:]\s*+(?=[\[({]|(?:np\.)?array\()|(?:h|hz|h_z|fields?)\s*+(?:=|:(?=\s*+\S++\s++\S))\s*+)", re.I
)
_VALUE_START = re.compile(r"[\[{]|\((?![\d.,]++\)(?!$))|(np\.)?array\(")  # An accountant's (0.3) is -0.3, and no tuple.
_OPENING = re.compile(r"\s*+([\[(]\s*+($|np\.)|\{|(np\.)?array\()")
_NUMBER = r"[+-]?+(?:\d++[.,]?+\d*+|\.\d++)(?:[eE][+-]?\d++)?+"
_LAST_NUMBERS = re.compile(rf"""(?<![\w.-])({_NUMBER}(?:[\s;,]++{_NUMBER})*+)[\s"')\]]*+$""")
_PARAMETER = re.compile(r"w|l|n|j|disorder|delta|seed|run|reali[sz]ation|version|sample", re.IGNORECASE)
_ROW_AFTER_A_NOTE = re.compile(r"[,;\t]\s*+[+-]?\d*\.?\d++\s*+[,;\t]")
_START_OF_A_RANGE = re.compile(r"(\bin|∈|~ ?\w*) ?[\[(]$")  # as in "h in [-5, 5]"
_HEADING = re.compile(
    r"(?:(?:index|idx|id|row|[ij]|sites?|qubit)?\W++)?(?:hs?|h_?[zij]|h_?\W[zij]\W|fields?)\s*+(?:[=:]|\(\w+\)|\[\w+\])?"
    r"|(?:h_?\d++[\s,;\"]*+){2,}",
    re.IGNORECASE,
)
_FIELD_OR_SITE = re.compile(r"(hz?|fields?|site)[\W\d_]*", re.IGNORECASE)


def could_be_fields(text: str) -> bool:
    """A title may hold numbers, as "W = 6.5" and "Fields for 12 sites" do. "ca. 0.3" and "h1 = 0.3" are no titles."""
    follows_a_label = strip_label(text) not in ("", text.strip())
    if STARTS_AS_DATA.match(text) or _OPENING.match(text) or follows_a_label:
        return True
    if is_formula_or_gap(text):
        return True
    ending = _LAST_NUMBERS.search(text, max(len(text) - 100, 0))
    if not ending:
        return bool(_ROW_AFTER_A_NOTE.search(text))

    numbers = ending[1]
    before = text[: ending.start()].strip()
    name = before.strip(" =:\"'")
    if _START_OF_A_RANGE.search(before):
        return False
    ends_a_list = not is_number(numbers) or before.endswith((",", ";"))
    if ends_a_list or _FIELD_OR_SITE.fullmatch(name):
        return True
    states_a_parameter = before.endswith(("=", ":")) or _PARAMETER.fullmatch(name)
    reads_as_words = " " in name or numbers.isdigit()
    return not (states_a_parameter or reads_as_words)


def warn_of_doubtful_titles(titles: list[Line]) -> None:
    """Only a line below the last heading can have been meant as a field."""
    for line in reversed(titles):
        if _HEADING.fullmatch(line.text.strip("\"' \t")):
            return
        warn_of_a_doubtful_title(line.text, line.where, "field")


def starts_a_value(line: Line) -> bool:
    """Whether the line opens a list, a tuple, a dict or an array."""
    return _VALUE_START.match(strip_label(line.text)) is not None


def strip_label(text: str) -> str:
    """The text without a label before it.

    >>> strip_label("fields = 0.3, 1.25")
    '0.3, 1.25'
    """
    label = _LABEL.match(text)
    return text[label.end() :] if label else text.strip()


def strip_labels_and_quotes(lines: list[Line]) -> list[Line]:
    stripped = []
    for line in lines:
        text = re.sub("[\"']", " ", strip_label(line.text))
        stripped.append(line._replace(text=text.strip()))
    return stripped


def warn_of_a_row_number(line: Line, cells: list[str]) -> None:
    """The first cell of a row can be both a field and the row's number."""
    if len(cells) > 1 and cells[0] == "0" and not any(map(_is_integer, cells[1:])):
        warn(f"{line.where}: '0' is read as the first field. If it is the row's number, remove it; if not, write 0.0.")


def warn_of_a_heading(first: Line, cells: list[str]) -> None:
    """The first line of a column can be both a field and something else."""
    top = cells[0]
    sizes = [abs(float(cell.replace(",", "."))) for cell in cells]
    is_only_integer = top.isdigit() and not any(map(_is_integer, cells[1:]))
    bounds_the_rest = not top.startswith("-") and sizes[0] >= max(sizes)
    if top == "0" and not all(map(_is_integer, cells)):
        other = "the heading that pandas writes"
    elif is_only_integer and sizes[0] == len(cells) - 1:
        other = "the number of sites"
    elif bounds_the_rest and _LABEL.match(first.text):
        other = "the strength of the disorder"
    else:
        return
    way_out = "If so, remove it."
    if top.isdigit():
        way_out += f" If not, write it as {top}.0."
    warn(f"{first.where}: {shown(first.text)} is read as the first field, but may be {other}. {way_out}")


def warn_of_a_lone_label(lines: list[Line]) -> None:
    """Below fields that have no label, a line such as "h = 5" can be a note."""
    labelled = [line for line in lines[1:] if _LABEL.match(line.text)]
    if labelled and len(labelled) < len(lines) - 1:
        warn(
            f"{labelled[0].where}: {shown(labelled[0].text)} is read as a field, but may be a note. "
            "If so, start it with #. If not, remove its label."
        )


def _is_integer(cell: str) -> bool:
    return cell.lstrip("+-").isdigit()
