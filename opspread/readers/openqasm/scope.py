"""What the names in a program stand for: numbers, qubits and registers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from opspread.base.errors import InputError, shown
from opspread.base.limits import MAX_SITES, check_gates, whole
from opspread.readers.layouts import counted
from opspread.readers.openqasm.expressions import Arithmetic, Number
from opspread.readers.openqasm.syntax import NAME

_OPERAND = re.compile(rf"\s*+(?:\$(\d++)|({NAME}))((?:\s*+\[[^\[\]]*+\])*+)\s*+")
ITEMS_A_GATE = 20  # Long lists of qubits and long expressions count as gates, so that no file can run on.


@dataclass(frozen=True)
class OneQubit:
    """Unlike a register of one, it is repeated to match the registers that a gate is applied to."""

    index: int


Qubits = OneQubit | Sequence[int]


@dataclass
class Tally:
    """What the whole program has used so far."""

    version: int
    width: int = 0
    is_physical: bool = False
    work: int = 0  # in gates
    position: int = 0  # of the current statement in the text
    rounded: list[tuple[int, str]] = field(default_factory=list)  # integer divisions in angles, with their positions

    def spend(self, work: int) -> None:
        self.work = check_gates(self.work + work)

    def widen(self, width: int, *, physical: bool) -> None:
        if self.width and physical != self.is_physical:
            raise InputError("The file mixes declared qubits with physical ones such as $0. Use one kind.")
        if width > MAX_SITES:
            raise InputError(f"This takes the circuit over the limit of {MAX_SITES:,} qubits. Use fewer.")
        self.width = max(self.width, width)
        self.is_physical = physical


class Scope:
    """The names that one block can see. The body of a gate sees the numbers outside it, but not the qubits."""

    def __init__(
        self, tally: Tally, outer: "Scope | None", names: dict[str, Number | Qubits], *, in_gate: bool
    ) -> None:
        self.tally = tally
        self.in_gate = in_gate
        self._outer = outer
        self._names = names
        self._resolved: dict[str, list[Qubits]] = {}

    def inner(self, names: dict[str, Number | Qubits], *, in_gate: bool = False) -> "Scope":
        return Scope(self.tally, self, names, in_gate=in_gate or self.in_gate)

    def find(self, name: str) -> Number | Qubits | None:
        scope = self
        while name not in scope._names:
            if scope._outer is None:
                return None
            scope = scope._outer
        value = scope._names[name]
        is_visible = scope.in_gate == self.in_gate or isinstance(value, int | float)
        return value if is_visible else None

    def declare(self, keyword: str, parts: dict[str, str]) -> None:
        if parts["name"] in self._names:
            raise InputError(f"{shown(parts['name'])} is declared twice. Rename one.")
        self._names[parts["name"]] = self._declared(keyword, parts)
        self._resolved.clear()

    def _declared(self, keyword: str, parts: dict[str, str]) -> Number | Qubits:
        if keyword == "let":
            return self._alias(parts["value"])
        if keyword in ("qreg", "qubit"):
            return self._add_qubits(parts["size"])
        if parts["type"] == "float":
            return float(self.number(parts["value"]))
        return self.integer(parts["value"])

    def _alias(self, text: str) -> Qubits:
        pieces = [self.operands(piece) for piece in text.split("++", MAX_SITES)]
        if any(len(piece) != 1 for piece in pieces):
            raise InputError("An alias names one register, or several joined by ++.")
        operands = [operand for [operand] in pieces]
        registers = [[operand.index] if isinstance(operand, OneQubit) else operand for operand in operands]
        self.tally.spend(sum(map(len, registers)) // ITEMS_A_GATE)
        if len(operands) == 1:
            return operands[0]
        return [qubit for register in registers for qubit in register]

    def _add_qubits(self, stated_size: str) -> Qubits:
        size = whole("The size of a register", self.integer(stated_size or "1"), 0, MAX_SITES)
        start = self.tally.width
        self.tally.widen(start + size, physical=False)
        return range(start, start + size) if stated_size else OneQubit(start)

    def operands(self, text: str) -> list[Qubits]:
        """The qubits and registers in a list such as "q[0], r"."""
        if text in self._resolved:
            return self._resolved[text]
        self.tally.spend(text.count(",") // ITEMS_A_GATE)
        operands = []
        position = 0
        end = len(text.rstrip())
        while position < end:
            found = _OPERAND.match(text, position)
            if not found or text[found.end() : found.end() + 1] not in (",", ""):
                raise InputError(f"Cannot read {shown(text.strip())} as qubits. Is a comma or a semicolon missing?")
            operands.append(self._qubits(found))
            position = found.end() + 1
        self._resolved[text] = operands
        return operands

    def _qubits(self, operand: re.Match[str]) -> Qubits:
        physical, name, subscripts = operand.groups()
        if physical and not self.in_gate and not subscripts:
            self.tally.widen(int(physical[:20]) + 1, physical=True)
            return OneQubit(int(physical[:20]))
        qubits = self.find(name) if name else None
        if qubits is None or isinstance(qubits, int | float):
            raise InputError(f"{shown(operand[0].strip())} is not a qubit or a register that is declared here.")
        for subscript in re.findall(r"\[([^\]]*)\]", subscripts):
            if isinstance(qubits, OneQubit):
                raise InputError(f"{shown(operand[0].strip())} has an index, but is a single qubit.")
            size = len(qubits)
            chosen = self.indices(subscript, size)
            listed = [chosen] if isinstance(chosen, int) else chosen
            self.tally.spend(len(listed) // ITEMS_A_GATE)
            if not all(-size <= index < size for index in listed):
                raise InputError(f"{shown(operand[0].strip())} is outside a register of {counted(size, 'qubit')}.")
            qubits = OneQubit(qubits[chosen]) if isinstance(chosen, int) else [qubits[index] for index in chosen]
        return qubits

    def indices(self, text: str, size: int | None = None) -> int | Sequence[int]:
        """One index, a set, or a range start:stop or start:step:stop with both ends included.

        In a register of a given `size`, an end may be left out or count from the back.
        """
        text = text.strip()
        if text.startswith("<") and text.endswith(">"):
            return [_whole(value, text) for value in self._arithmetic(text[1:-1]).values]
        if ":" not in text:
            return self.integer(text)
        first, *middle, last = (self.integer(part) if part.strip() else None for part in text.split(":", 2))
        step = 1 if not middle or middle[0] is None else middle[0]
        if size is not None:
            first = _end_of_range(first, size, default=0 if step > 0 else size - 1)
            last = _end_of_range(last, size, default=size - 1 if step > 0 else 0)
        if first is None or last is None or not step:
            raise InputError(f"The range {shown(text)} needs both its ends, and a step that is not 0.")
        check_gates((last - first) // step)
        return range(first, last + (1 if step > 0 else -1), step)

    def _arithmetic(self, text: str) -> Arithmetic:
        arithmetic = Arithmetic(text, self.find, version=self.tally.version)
        self.tally.spend(arithmetic.length // ITEMS_A_GATE)
        return arithmetic

    def numbers(self, text: str) -> list[Number]:
        if not text:
            return []
        arithmetic = self._arithmetic(text)
        self.tally.rounded += [(self.tally.position, division) for division in arithmetic.rounded]
        return arithmetic.values

    def number(self, text: str) -> Number:
        return _only(self.numbers(text), text)

    def integer(self, text: str) -> int:
        return _whole(_only(self._arithmetic(text).values, text), text)


def _end_of_range(written: int | None, size: int, default: int) -> int:
    end = default if written is None else written
    counts_from_the_back = -size <= end < 0
    return end + size if counts_from_the_back else end


def _only(values: list[Number], text: str) -> Number:
    if len(values) != 1:
        raise InputError(f"Expected one number, not {shown(text.strip())}.")
    return values[0]


def _whole(value: Number, text: str) -> int:
    if value % 1:
        raise InputError(f"Expected a whole number, not {shown(text.strip())}.")
    return int(value)
