"""Hamiltonians as other libraries print them. These count qubits from 0, and allow complex coefficients."""

import ast
import cmath
import re
from typing import Any, NamedTuple

from opspread.base.errors import InputError, shown
from opspread.base.limits import MAX_MAGNITUDE
from opspread.model.paulis import LETTERS, PauliString, collect, label
from opspread.readers.lines import Body, Line, as_skipped, join_lines
from opspread.readers.literals import parse_expression, value_of

_OPENFERMION = re.compile(r"\s*+(?P<sign>[+-]?)\s*+(?P<coefficient>[^\[\]\n]*+)\[(?P<paulis>[^\[\]\n]*+)\]")
_OTHER_FORMS = {
    r"^OPENQASM ": "a circuit in OpenQASM. Give it as --circuit",
    r"(?<![A-Za-z\d])[IXYZ_]*[IXYZ][IXYZ_]+(?![\w{(])": (
        "dense labels, which do not say at which end site 1 is: Qiskit puts it last, and stim first. "
        'Write each letter with its site, as in "0.5 X1 Y2", or give the whole printed SparsePauliOp'
    ),
    r"[XYZ]\((q\(|cirq\.)": 'a PauliSum of Cirq\'s. Write its X(q(0)) as "X1"',
    r"[XYZ]\((wires=\[?)?\d": 'an operator as PennyLane prints it. Write its X(0) @ Y(1) as "X1 Y2"',
    r"(?i)(\bS|σ|sigma)[_^]?[xyz+-]": "spin operators. Write them with X, Y and Z, where Sz is Z/2",
    r"^\s*[\[{]": 'JSON or a Python value. Write a term a line, such as "0.25 X1 X2"',
}


class Terms(NamedTuple):
    """What a layout finds."""

    terms: list[tuple[PauliString, float]]
    sites: int | None = None  # where the form states the length of the chain
    skipped: tuple[str, ...] = ()


def openfermion(body: Body, sites: int) -> Terms | None:
    """(0.5+0j) [X0 Y1] + ..., as a QubitOperator prints and as HamLib stores it."""
    if not _is_openfermion(body):
        return None
    terms = []
    for line in body.lines:
        text = line.text.rstrip(" +")
        position = 0
        while position < len(text):
            found = _OPENFERMION.match(text, position)
            if not found:
                raise InputError(f"{line.where}: cannot read {shown(text[position:])} as a term like 0.5 [X0 Y1].")
            value = _coefficient(found["coefficient"].strip() or "1", line.where)
            if found["sign"] == "-":
                value = -value
            terms.append((_sparse_string(found["paulis"], sites, line.where), value))
            position = found.end()
    if body.lines[-1].text.endswith("+"):
        raise InputError(f"{body.lines[-1].where} ends with +, as if the file were cut off. Add the term that follows.")
    return Terms(_real_terms(terms, body), None, as_skipped(body.titles))


def sparse_pauli_op(body: Body, sites: int) -> Terms | None:
    """SparsePauliOp(['IYX', 'IIX'], coeffs=[0.5+0.j, 0.3+0.j]), with qubit 0 rightmost."""
    if not _is_sparse_pauli_op(body):
        return None
    file = body.lines[0].file
    match parse_expression(join_lines(body.lines), file):
        case (
            ast.Call(func=ast.Name(), args=[first, second], keywords=[])
            | ast.Call(func=ast.Name(), args=[first], keywords=[ast.keyword(arg="coeffs", value=second)])
        ):
            labels, values = value_of(first, file), value_of(second, file)
        case _:
            raise InputError(f"{file} must hold one SparsePauliOp as print() shows it, with labels and coeffs.")
    if not (isinstance(labels, list) and isinstance(values, list) and len(labels) == len(values) > 0):
        raise InputError(f"{file} must have a list of labels, and a list with one coefficient for each.")
    for each in labels:
        if not isinstance(each, str) or each.strip(LETTERS) or len(each) != len(labels[0]):
            raise InputError(f"{file}: {shown(each)} is not a label of I, X, Y and Z, as long as the first.")
    if len(labels[0]) > sites:
        raise InputError(f"{file} has {len(labels[0]):,} qubits, and the chain at most {sites:,} sites.")
    strings = [_string_of_label(each) for each in labels]
    terms = [(string, _coefficient(value, file)) for string, value in zip(strings, values, strict=True)]
    return Terms(_real_terms(terms, body), len(labels[0]), as_skipped(body.titles))


def is_printed(body: Body) -> bool:
    return _is_openfermion(body) or _is_sparse_pauli_op(body)


def refuse_other_forms(line: Line) -> None:
    """Name the notation of a line that could not be read, if it is a known one."""
    for pattern, form in _OTHER_FORMS.items():
        if re.search(pattern, line.text[:1000]):
            raise InputError(f"{line.where}: {shown(line.text)} holds {form}.")


def _is_openfermion(body: Body) -> bool:
    return re.match(r"[\d\s.()ej+-]*+\[([IXYZ]\d|\d+[\^ \]]|\])", body.lines[0].text) is not None


def _is_sparse_pauli_op(body: Body) -> bool:
    return body.lines[0].text.lstrip().startswith("SparsePauliOp")


def _coefficient(written: Any, where: str) -> complex:
    try:
        value = complex(written)
    except (ValueError, TypeError, OverflowError):
        value = cmath.nan
    if not max(abs(value.real), abs(value.imag)) <= MAX_MAGNITUDE or cmath.isnan(value):
        raise InputError(f"{where}: the coefficient {shown(written)} is not a number of at most {MAX_MAGNITUDE:g}.")
    return value


def _string_of_label(dense_label: str) -> PauliString:
    by_site = dense_label[::-1]
    return tuple((letter.start(), LETTERS.index(letter[0])) for letter in re.finditer("[XYZ]", by_site))


def _sparse_string(text: str, sites: int, where: str) -> PauliString:
    paulis: dict[int, int] = {}
    for factor in text.split():
        if re.fullmatch(r"\d+\^?", factor):
            raise InputError(f"{where} holds fermion or boson operators. Map them to qubits, as jordan_wigner does.")
        qubit = int(factor[1:]) if re.fullmatch(r"[IXYZ][0-9]{1,9}", factor) else None
        if qubit is None or qubit in paulis:
            raise InputError(f"{where}: cannot read {shown(factor)} in {shown(text)}. Give each qubit one letter.")
        if qubit >= sites:
            raise InputError(f"{where}: {factor} is site {qubit + 1}, and the chain has at most {sites:,} sites.")
        paulis[qubit] = LETTERS.index(factor[0])
    return tuple(sorted((qubit, pauli) for qubit, pauli in paulis.items() if pauli))


def _real_terms(terms: list[tuple[PauliString, complex]], body: Body) -> list[tuple[PauliString, float]]:
    """The terms with real coefficients, once it is clear that the imaginary parts cancel."""
    largest = max(abs(value) for _, value in terms)
    imaginary_parts = collect((string, value.imag) for string, value in terms if value.imag)
    for string, value in imaginary_parts.items():
        if abs(value) > 1e-12 * largest:
            raise InputError(
                f"{body.lines[0].file} is not Hermitian: the coefficient of {label(string)}, with sites from 1, "
                f"has the imaginary part {value:g}. Make the coefficients real."
            )
    return [(string, value.real) for string, value in terms]
