"""Operators written as text, such as "0.7 Z2 + 0.5 X2 X3"."""

import math
import re
from typing import TYPE_CHECKING, TypeAlias

from opspread.base.errors import InputError, shown
from opspread.base.limits import MAX_OPERATOR_TERMS, real
from opspread.base.text import parse_number, plain
from opspread.model.paulis import LETTERS, I, PauliString, PauliSum, collect, from_qiskit

if TYPE_CHECKING:
    from qiskit.quantum_info import SparsePauliOp

Operator: TypeAlias = "str | SparsePauliOp"

_MAX_CHARACTERS = 100 * MAX_OPERATOR_TERMS
_FLAGS = re.ASCII | re.IGNORECASE
_START = re.compile(r"\s*(\+\s*-|[+-])?\s*((?:\d+(?:[.,]\d*)?|\.\d+)(?:e[+-]?\d+)?)?", _FLAGS)
_FACTOR = re.compile(r"\s*(?:\*\s*)?(?:([IXYZ])_?(?:(\d{1,18})|\{(\d{1,18})\})|(?-i:I)\b)", _FLAGS)


def without_subscripts(text: str) -> str:
    """Typeset subscripts and signs of multiplication as they are typed.

    >>> without_subscripts("X₁·X₂")
    'X1*X2'
    """
    if text.isascii():
        return text
    for typeset, typed in zip("₀₁₂₃₄₅₆₇₈₉·×⊗", "0123456789***", strict=True):
        text = text.replace(typeset, typed)
    return text


def parse_terms(
    text: str, sites: int, *, decimal_comma: bool = False, constants: bool = False
) -> list[tuple[PauliString, float]]:
    """The terms of a real sum of Pauli strings on `sites` sites. With `constants`, "Z1 - 2" means "Z1 - 2 I".

    >>> parse_terms("z_2 - 0.5 X2*X3", sites=3)
    [(((1, 3),), 1.0), (((1, 1), (2, 1)), -0.5)]
    """
    text = without_subscripts(plain(text)).strip()
    terms: list[tuple[PauliString, float]] = []
    position = 0
    while position < len(text) or not terms:
        start = _START.match(text, position)
        assert start is not None  # every part of the pattern is optional
        sign, number = start.groups("")
        string, end = _parse_string(text, start.end(), sites)
        is_constant = constants and number and (terms or end < len(text))  # A number alone may be a stray factor.
        if end == start.end() and not is_constant:
            raise _unreadable(text, end)
        if terms and not sign:
            raise _unreadable(text, position)
        size = parse_number(number, "A coefficient", decimal_comma=decimal_comma) if number else 1.0
        coefficient = -size if "-" in sign else size
        terms.append((string, real("A coefficient", coefficient)))
        position = end
    return terms


def _parse_string(text: str, position: int, sites: int) -> tuple[PauliString, int]:
    """The Pauli string that starts at `position`, and the position after it."""
    paulis: dict[int, int] = {}
    while True:
        factor = _FACTOR.match(text, position)
        if factor is None:
            break
        position = factor.end()
        letter, digits, digits_in_braces = factor.groups()
        if letter is None:  # an I without a site
            continue
        letter = letter.upper()
        site = int(digits or digits_in_braces)
        if site == 0:
            raise InputError(f"There is no {letter}0: sites count from 1, so Qiskit's qubit 0 is {letter}1.")
        if site > sites:
            raise InputError(f"{letter}{site} is outside this {sites}-site chain; sites run from 1 to {sites}.")
        if site - 1 in paulis:
            raise InputError(
                f"Site {site} appears twice in one term of {shown(text)}, which may not be Hermitian. "
                "Give each site one letter, and put + between terms."
            )
        paulis[site - 1] = LETTERS.index(letter)
    string = tuple((site, pauli) for site, pauli in sorted(paulis.items()) if pauli != I)
    return string, position


def _unreadable(text: str, position: int) -> InputError:
    rest = text[position:].strip()
    if re.match(r"\*?\s*J\b", rest):
        return InputError(f"{shown(text)} has the symbol J as a coefficient. Write its value.")
    if re.match(r"\*?\s*[ij](\b|[XYZ])", rest, _FLAGS):
        return InputError(f"{shown(text)} is not Hermitian: its coefficients must be real.")
    place = f" at {shown(rest)}" if rest and rest != text else ""
    return InputError(
        f"Cannot read the operator {shown(text)}{place}. "
        'Write letters with their sites, such as "Z1" or "0.7 Z2 + 0.5 X2 X3".'
    )


def as_operator(operator: Operator, sites: int) -> PauliSum:
    """The terms of a user's operator, checked against the chain."""
    if isinstance(operator, str) and len(operator) > _MAX_CHARACTERS:
        raise InputError(f"The operator is over {_MAX_CHARACTERS:,} characters long. Give it as a SparsePauliOp.")
    terms = collect(parse_terms(operator, sites)) if isinstance(operator, str) else _qiskit_terms(operator, sites)
    if not terms:
        raise InputError(f"The operator {shown(operator)} is zero. Give it a term that does not cancel.")
    if len(terms) > MAX_OPERATOR_TERMS:
        raise InputError(f"The operator has {len(terms):,} terms, over the limit of {MAX_OPERATOR_TERMS:,}.")
    return terms


def _qiskit_terms(operator: "SparsePauliOp", sites: int) -> PauliSum:
    from qiskit.quantum_info import Pauli, SparsePauliOp

    if not isinstance(operator, SparsePauliOp | Pauli):
        raise InputError(f'operator must be text such as "Z1" or a SparsePauliOp, not {shown(operator)}.')
    if operator.num_qubits != sites:
        raise InputError(
            f"The operator has {operator.num_qubits} qubits and the chain {sites} sites. "
            f"Place it with apply_layout([...], num_qubits={sites}); qubit 0 is site 1."
        )
    return from_qiskit(SparsePauliOp(operator), "operator")


def normalised(terms: PauliSum) -> PauliSum:
    """The same operator with squared amplitudes that sum to 1."""
    norm = math.hypot(*terms.values())
    return {string: value / norm for string, value in terms.items()}
