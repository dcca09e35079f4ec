"""Whether a line above the data is surely a title, or may be a value that was mistyped, left out or left as a formula.

Each reader refuses the lines that look like its own data. What remains is skipped without a word only if it reads as
a title does.
"""

import re

from opspread.base.errors import shown, warn

_MATHEMATICS = r"np|numpy|math|frac|sqrt|pi|π|e|tau|phi|exp|ln|log|a?(?:sin|cos|tan)h?|abs|float|golden"
_MISSING = r"n/?a|nan|none|null|nil|missing|unknown|undefined|todo|tbd|err(?:or)?|true|false"
_IN_WORDS = r"zeros?|ones?|two|three|four|five|six|seven|eight|nine|ten|half|third|quarter|minus|plus|point|root"
_HEDGES = r"about|approx\w*|around|circa|roughly|maybe|not|same|see|ditto"
_VALUE_WORD = re.compile(f"{_MATHEMATICS}|{_MISSING}|{_IN_WORDS}|{_HEDGES}|[ixyzlo]+")
_TITLE_WORD = re.compile(
    r"fields?|sites?|values?|disorder|chains?|models?|hamiltonians?|terms?|counts?|shots?|results?|data|runs?"
    r"|samples?|experiments?|measurements?|title|xxz|heisenberg|ising"
)
_NUMBER = r"[+-]?+(?:\d++(?:[.,]\d++)?+|\.\d++)(?:e[+-]?\d++)?+"
_PARAMETER_NAME = r"disorder|delta|seed|run|reali[sz]ation|version|sample|experiment|job|shots|sites|chain|table"
_PARAMETER = re.compile(
    rf"\b(?:(?:{_PARAMETER_NAME})[\s=:,;#]*+|[wl]\s++(?=\d++\.)|(?:[wlnjtδ]|j_?[xyz]++|h_?x|dt)\s*+[=:]\s*+"
    rf"|(?!field|site|value|first|h_)[^\W\d]{{4,}}+\s*+=\s*+){_NUMBER}"
)
_DATE_OR_RANGE = re.compile(
    rf"\b\d{{1,4}}([-./])\d\d?\1\d{{2,4}}(?:[ t]\d\d:[\d:.]++z?)?|(?:\bin|∈|~ ?\w*+) ?[\[(]{_NUMBER}, ?{_NUMBER}[\])]"
)
_ENDS_IN_A_VALUE = re.compile(rf"(?:\d[.,]\d++|[,;:=\t][\s\"']*+{_NUMBER})\W*+$")
_RULE = re.compile(r"([-=_*~+])\1{2,}")
_WORD = re.compile(r"n/a\b|[^\W\d_]++")
_NAME = re.compile(r"[^\W\d][\w ]*+")


def is_formula_or_gap(text: str) -> bool:
    """Whether a line holds nothing but a formula for a number, or a mark that one is missing.

    >>> [is_formula_or_gap(text) for text in ("sqrt(2)", "-np.pi/4", "N/A", "?", "cos(2 pi b j)", "-----")]
    [True, True, True, True, False, False]
    """
    text = text.strip().lower()
    if _RULE.match(text) or _DATE_OR_RANGE.search(text):
        return False
    words = _WORD.findall(text)
    return all(re.fullmatch(f"{_MATHEMATICS}|{_MISSING}", word) for word in words)


def is_surely_a_title(text: str) -> bool:
    """Whether a line is a rule, names columns, states parameters or reads as words.

    >>> [is_surely_a_title(text) for text in ("Fields for 12 sites", "W = 6.5", "about 0.3", "W/2", "l.25", "abc")]
    [True, True, False, False, False, False]
    """
    text = text.strip().lower()
    if _RULE.match(text):
        return True
    rest = _DATE_OR_RANGE.sub(" title ", text)
    rest = _PARAMETER.sub(" title ", rest)
    if _ENDS_IN_A_VALUE.search(rest):
        return False
    words = _WORD.findall(rest)
    if any(map(_TITLE_WORD.fullmatch, words)) or _names_columns(text):
        return True
    plain_words = [word for word in words if len(word) > 2 and not _VALUE_WORD.fullmatch(word)]
    has_value_word = any(len(word) > 1 and _VALUE_WORD.fullmatch(word) for word in words)
    return len(plain_words) >= (3 if has_value_word else 2)


def _names_columns(text: str) -> bool:
    cells = [cell.strip("\"' ") for cell in re.split("[,;\t|]", text)]
    names = [cell for cell in cells if cell]
    are_names = all(_NAME.fullmatch(name) and not is_formula_or_gap(name) for name in names)
    return len(names) > 1 and are_names


def warn_of_a_doubtful_title(text: str, where: str, what: str) -> None:
    """Warn that a skipped line may have been meant as `what`, unless it is surely a title."""
    if not is_surely_a_title(text):
        warn(
            f"{where}: {shown(text.strip())} is skipped as a title, but may be a mistyped {what}. "
            "If so, mend it. If not, start it with #."
        )
