"""From the matrices of gates to the operations that the loops run, in the cheapest form that each allows.

A gate on one site costs nothing: it waits, and the next gate on that site takes it in. A gate that conserves total Z is
an exchange, which changes only the amplitudes of 01 and 10. It gets that form by leaving a rotation about Z to wait on
each of its sites. The phase of the whole state is dropped.
"""

import numpy as np

from opspread.base.arrays import Complexes, Ints, Numbers
from opspread.reference.typicality.kernel.compiling import entry_point, step

EXCHANGE, PAIR, SINGLE, LANE_SWAP = range(4)
"""The kinds of operation. An operation is a row (kind, first bit, second bit, place of its coefficients)."""
CROSSWISE = 16
"""An operation has up to so many coefficients, and so many places after each stands its crosswise factor."""

_NEGLIGIBLE = 1e-10


@entry_point
def lower(sequence: Ints, bits: Ints, matrices: Complexes, width: int) -> tuple[Ints, Numbers]:
    """The operations, and their coefficients, for the gates that `sequence` picks in turn.

    A gate has two `bits` and a 4 × 4 matrix. One on a single site has the same bit twice, and fills only a corner.
    """
    operations = np.zeros((len(sequence) + width, 4), np.int64)
    coefficients = np.zeros((len(operations), 2 * CROSSWISE), np.complex64)
    waiting = np.zeros((width, 2, 2), np.complex128)
    matrix = np.zeros((4, 4), np.complex128)
    for bit in range(width):
        _set_phase(waiting[bit], 1 + 0j)
    count = 0
    for gate in sequence:
        first, second = bits[gate, 0], bits[gate, 1]
        if first == second:
            _multiply_into(matrices[gate], waiting[first])
            continue
        _take_in(matrices[gate], waiting[first], waiting[second], matrix)
        if _conserves_total_z(matrix):
            kind = EXCHANGE
            first_phase, second_phase = _as_exchange(matrix, coefficients[count])
        else:
            kind = PAIR
            first_phase, second_phase = 1 + 0j, 1 + 0j
            _flatten(matrix, coefficients[count])
        _set_phase(waiting[first], first_phase)
        _set_phase(waiting[second], second_phase)
        write(operations[count], kind, first, second, count)
        count += 1
    for bit in range(width):
        if not _is_a_phase(waiting[bit]):
            _flatten(waiting[bit], coefficients[count])
            write(operations[count], SINGLE, bit, bit, count)
            count += 1
    for place in range(count):
        _add_crosswise_factors(coefficients[place])
    return operations[:count], coefficients[:count]


@step
def write(operation: Ints, kind: int, first: int, second: int, place: int) -> None:
    operation[0], operation[1], operation[2], operation[3] = kind, first, second, place


@step
def _as_exchange(matrix: Complexes, coefficients: Complexes) -> tuple[complex, complex]:
    """Write (r, s, t), and return the phases that are left for the state 1 of the first and of the second site.

    The exchange takes the amplitudes (x, y) of 01 and 10 to (r x − t s y, s y + t r x), where t is real. That is 10
    real multiplications, where a general gate takes 48.
    """
    twist = _phase(matrix[1, 1]) / _phase(matrix[2, 1])
    both = matrix[3, 3] / matrix[0, 0]
    second_phase = _square_root(both * twist)
    first_phase = both / second_phase
    upper = matrix[0, 0] * second_phase  # what the row of 01 is divided by
    lower = matrix[0, 0] * first_phase
    cosine = max(abs(matrix[1, 1]), _NEGLIGIBLE)  # A full swap has a huge t and a tiny r and s, which floats can hold.
    coefficients[0] = cosine * _phase(matrix[1, 1] / upper + matrix[2, 1] / lower)
    coefficients[1] = cosine * _phase(matrix[2, 2] / lower - matrix[1, 2] / upper)
    coefficients[2] = abs(matrix[2, 1]) / cosine
    return _phase(first_phase), _phase(second_phase)


@step
def _add_crosswise_factors(coefficients: Complexes) -> None:
    """With these, a complex product takes three real multiplications and not four.

    This is Gauss's trick: (a + ib)(x + iy) = [a(x + y) − (a + b)y] + i[a(x + y) + (b − a)x].
    """
    for index in range(CROSSWISE):
        number = coefficients[index]
        coefficients[CROSSWISE + index] = complex(-number.real - number.imag, number.imag - number.real)


@step
def _phase(number: complex) -> complex:
    return number / abs(number) if abs(number) > 0 else 1 + 0j


@step
def _square_root(phase: complex) -> complex:
    """One of the two roots of a number on the unit circle."""
    return _phase(1 + phase) if phase.real > 0 else 1j * _phase(1 - phase)


@step
def _conserves_total_z(matrix: Complexes) -> bool:
    ones = (0, 1, 1, 2)
    for row in range(4):
        for column in range(4):
            if ones[row] != ones[column] and abs(matrix[row, column]) > _NEGLIGIBLE:
                return False
    return True


@step
def _is_a_phase(matrix: Complexes) -> bool:
    return bool(abs(matrix[0, 1]) + abs(matrix[0, 0] - matrix[1, 1]) < _NEGLIGIBLE)


@step
def _take_in(gate: Complexes, first: Complexes, second: Complexes, result: Complexes) -> None:
    """gate @ kron(first, second)."""
    for row in range(4):
        for column in range(4):
            total = 0j
            for inner in range(4):
                total += gate[row, inner] * first[inner >> 1, column >> 1] * second[inner & 1, column & 1]
            result[row, column] = total


@step
def _multiply_into(gate: Complexes, waiting: Complexes) -> None:
    for column in range(2):
        upper, lower = waiting[0, column], waiting[1, column]
        waiting[0, column] = gate[0, 0] * upper + gate[0, 1] * lower
        waiting[1, column] = gate[1, 0] * upper + gate[1, 1] * lower


@step
def _set_phase(waiting: Complexes, phase: complex) -> None:
    waiting[0, 0], waiting[0, 1], waiting[1, 0], waiting[1, 1] = 1, 0, 0, phase


@step
def _flatten(matrix: Complexes, coefficients: Complexes) -> None:
    size = len(matrix)
    for index in range(size * size):
        coefficients[index] = matrix[index // size, index % size]
