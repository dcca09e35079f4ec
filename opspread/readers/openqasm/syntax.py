"""The statements of a program, with each call tied to the gate that its name stands for at that point."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from opspread.base.errors import InputError, shown
from opspread.base.limits import check_gates, check_nesting
from opspread.readers.openqasm.library import BUILT_IN, INCLUDES, LibraryGate

NAME = r"[^\W\d]\w*+"
_MAX_CHARACTERS = 250_000  # enough for a barrier that lists the most qubits allowed
_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?P<end>\*/|\Z)", re.DOTALL)
_SET = re.compile(r"(\[\s*+|\bin\s*+)\{([^{};]*+)\}")
_STATEMENT = re.compile(rf"(?:\s++|@{NAME}[^\n]*+)*+([^;{{}}]*+)([;{{}}]|\Z)")  # Annotations do not change a gate.
_WORD = re.compile(r"\w*")
_CALL = re.compile(rf"\s*+({NAME})\s*+(?:\(([^\[\]]*)\))?(.*)", re.DOTALL)
_MODIFIER = re.compile(r"\s*+(?:(inv)|(pow|ctrl|negctrl)\s*+\((.*)\)|(ctrl|negctrl))\s*+", re.DOTALL)
_SIZE = r"\s*+(?:\[(?P<size>[^\[\]]*+)\])?\s*+"
_SIGNATURE = rf"\s++(?P<name>{NAME})\s*+(?:\((?P<angles>[^()]*+)\))?(?P<qubits>.*)"
_NUMBER = rf"(?:const\s++)?(?P<type>u?int|float)\b{_SIZE}(?P<name>{NAME})\s*+=(?P<value>.*)"
_FORMS = {
    keyword: re.compile(pattern, re.DOTALL)
    for keywords, pattern in {
        "OPENQASM": r"OPENQASM\s++[23](\.\d+)?",
        "include": r"""include\s*+["'](?P<file>[^"']*+)["']""",
        "qreg creg": rf"[qc]reg\s++(?P<name>{NAME}){_SIZE}",
        "qubit bit": rf"\w++{_SIZE}(?P<name>{NAME})",
        "const int uint float": _NUMBER,
        "let": rf"let\s++(?P<name>{NAME})\s*+=(?P<value>.*)",
        "gate opaque": rf"\w++{_SIGNATURE}",
        "barrier delay box": rf"\w++{_SIZE}(?P<qubits>.*)",
        "for": rf"for\s++(?:u?int\b{_SIZE})?(?P<name>{NAME})\s++in\s*+(?P<values>\[[^\]]*+\]|<[^>]*+>)\s*+(?P<rest>.*)",
    }.items()
    for keyword in keywords.split()
}
_KEYWORDS_OF_2 = {"OPENQASM", "include", "qreg", "creg", "gate", "opaque", "barrier"}
_ONLY_AT_THE_TOP = ("include", "gate", "opaque", "qreg", "qubit")
_NOT_UNITARY = re.compile(r"(reset|if|while|switch)\b|(?:[^=]*+=\s*+)?(measure)\b")


class LineError(InputError):
    """A fault in the statement that starts at `position` in the text."""

    def __init__(self, message: object, position: int) -> None:
        super().__init__(str(message))
        self.position = position


class Call(NamedTuple):
    position: int
    name: str
    gate: "LibraryGate | Definition"
    modifiers: list[tuple[str, str]]  # each with its argument, the innermost first
    angles: str
    qubits: str


class Command(NamedTuple):
    """Any other statement, with the parts that its form names. A box or a loop has a body."""

    position: int
    keyword: str
    parts: dict[str, str]
    body: "list[Statement]"


Statement = Call | Command


@dataclass(eq=False)
class Definition:
    """A file's own gate. Its `size` counts the statements that one use stands for, with each loop taken once."""

    angle_names: list[str]
    qubit_names: list[str]
    body: list[Statement] = field(repr=False)
    size: int

    @property
    def angles(self) -> int:
        return len(self.angle_names)

    @property
    def width(self) -> int:
        return len(self.qubit_names)


def size_of(body: list[Statement]) -> int:
    total = len(body)
    for statement in body:
        if isinstance(statement, Command):
            total += size_of(statement.body)
        elif isinstance(statement.gate, Definition):
            total += statement.gate.size
    return total


def simplified(text: str) -> str:
    """The text on the same lines, without comments, and with sets in <>, so that every brace belongs to a block."""

    def blank(comment: re.Match[str]) -> str:
        if comment["end"] == "":
            return "/*;"  # A comment that is never closed stays a fault.
        return " " + "\n" * comment[0].count("\n")

    text = _COMMENT.sub(blank, text) if "/*" in text else re.sub("//.*", "", text)
    return _SET.sub(r"\1<\2>", text) if "{" in text else text


def version_of(text: str) -> int:
    """The version that the file states, or else the one that its include suggests."""
    stated = re.match(r"\s*OPENQASM\s+(\d)", text)
    if stated:
        return 2 if stated[1] == "2" else 3
    return 2 if "qelib1.inc" in text else 3


class Parser:
    """Reads a simplified text statement by statement, and keeps track of the gates defined so far."""

    def __init__(self, text: str, version: int) -> None:
        check_gates(text.count(";") + text.count("{"))
        self._version = version
        self._pieces: Iterator[re.Match[str]] = _STATEMENT.finditer(text)
        self._gates: dict[str, LibraryGate | Definition | None] = dict(BUILT_IN[version])  # None for an opaque gate
        self._keywords = _KEYWORDS_OF_2 if version == 2 else set(_FORMS)
        self._started = False

    def block(self, depth: int = 0) -> list[Statement]:
        """The statements up to the brace that closes this block, or at depth 0 up to the end of the text."""
        check_nesting(depth)
        body: list[Statement] = []
        while True:
            piece = next(self._pieces)
            text, end, position = piece[1].rstrip(), piece[2], piece.start(1)
            try:
                if len(text) > _MAX_CHARACTERS:
                    raise InputError(f"This statement is over the limit of {_MAX_CHARACTERS:,} characters. Split it.")
                if end in ("}", ""):
                    if text:
                        raise InputError(f"Cannot read {shown(text)}: an OpenQASM statement ends with a semicolon.")
                    if bool(end) != bool(depth):
                        raise InputError("A brace is never closed." if depth else "This brace closes nothing.")
                    return body
                if text or end == "{":
                    body += self._statement(text, end == "{", position, depth)
            except LineError:
                raise
            except InputError as error:
                raise LineError(error, position) from None

    def _statement(self, text: str, opens: bool, position: int, depth: int) -> list[Statement]:
        """One statement, with the block that it `opens`. One that does not act on the circuit gives nothing."""
        is_first = not self._started
        self._started = True
        word = _WORD.match(text)
        keyword = word[0] if word else ""
        if keyword not in self._keywords:
            return [self._call(text, opens, position)]
        found = _FORMS[keyword].fullmatch(text)
        if not found:
            raise self._unreadable(text)
        parts = found.groupdict("")
        loops_over_one_statement = bool(parts.get("rest"))
        needs_block = keyword in ("gate", "box", "for")
        has_wrong_ending = opens != needs_block and not loops_over_one_statement
        if has_wrong_ending or (keyword == "box" and parts["qubits"]):
            raise self._unreadable(text)
        is_late_version = keyword == "OPENQASM" and not is_first
        is_nested_declaration = depth > 0 and keyword in _ONLY_AT_THE_TOP
        if is_late_version or is_nested_declaration:
            raise InputError(f"{shown(text)} is out of place. Move it to the top of the file.")

        if loops_over_one_statement:
            check_nesting(depth + 1)
            body = self._statement(parts["rest"], opens, position, depth + 1)
        else:
            body = self.block(depth + 1) if opens else []
        if keyword == "include":
            self._include(parts["file"])
        elif keyword in ("gate", "opaque"):
            self._define(parts, body if opens else None)
        elif keyword not in ("OPENQASM", "bit", "creg"):
            return [Command(position, keyword, parts, body)]
        return []

    def _call(self, text: str, opens: bool, position: int) -> Call:
        *prefixes, call = text.split("@") if self._version == 3 else [text]
        found = _CALL.fullmatch(call)
        if opens or not found:
            raise self._unreadable(text)
        name, angles, qubits = found.groups("")
        if name not in self._gates:
            raise self._unreadable(text, name)
        gate = self._gates[name]
        if gate is None:
            raise InputError(f"The gate {shown(name)} is opaque, so it has no matrix. Define it with `gate`.")
        check_nesting(len(prefixes))
        modifiers = []
        for prefix in reversed(prefixes):
            modifier = _MODIFIER.fullmatch(prefix)
            if not modifier:
                raise self._unreadable(text)
            inverse, with_argument, argument, one_control = modifier.groups()
            modifiers.append((inverse or with_argument or one_control, argument or "1"))
        return Call(position, name, gate, modifiers, angles, qubits)

    def _include(self, file: str) -> None:
        if file not in INCLUDES:
            raise InputError(f"Only {' and '.join(INCLUDES)} can be included. Paste in the gates of {shown(file)}.")
        self._gates = INCLUDES[file] | self._gates

    def _define(self, parts: dict[str, str], body: list[Statement] | None) -> None:
        """A file's own definition replaces the library's. An opaque declaration leaves the library's in place."""
        name = parts["name"]
        if isinstance(self._gates.get(name), Definition):
            raise InputError(f"The gate {shown(name)} is defined twice. Rename one.")
        angles, qubits = _names(parts["angles"]), _names(parts["qubits"])
        if len({*angles, *qubits}) < len(angles) + len(qubits):
            raise InputError(f"The gate {shown(name)} uses one name for two arguments. Rename one.")
        if body is None:
            self._gates.setdefault(name, None)
        else:
            self._gates[name] = Definition(angles, qubits, body, min(size_of(body), 2**62))

    def _unreadable(self, text: str, gate: str | None = None) -> InputError:
        found = _NOT_UNITARY.match(text)
        if found:
            return InputError(f"A period must be a fixed unitary, but this is {found[1] or found[2]!r}. Remove it.")
        if gate == "input":
            return InputError(f"{shown(text)} is a free parameter. Give it a value, as in `const float theta = 0.3;`.")
        for file, gates in INCLUDES.items():
            version_of_file = 2 if file == "qelib1.inc" else 3
            if gate in gates and version_of_file == self._version:
                return InputError(f'The gate {gate!r} is not defined. Add `include "{file}";` above it.')
        if gate and "=" not in text:
            return InputError(f"{shown(gate)} is not a gate that has been defined. Define it above with `gate`.")
        return InputError(
            f"Cannot read {shown(text or '{')} as a gate, a box, a for loop, "
            "or a declaration of qubits, bits, or an int or float constant."
        )


def _names(text: str) -> list[str]:
    names = [name.strip() for name in text.strip().removesuffix(",").split(",")] if text.strip() else []
    if not all(re.fullmatch(NAME, name) for name in names):
        raise InputError(f"Cannot read {shown(text.strip())} as a list of names.")
    return names
