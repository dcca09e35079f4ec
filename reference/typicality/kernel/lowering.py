"""From the matrices of gates to the operations that the loops run, in the cheapest form that each allows.

A gate on one site costs nothing: it waits, and the next gate on that site takes it in. A gate that conserves total Z is
an exchange, which changes only the amplitudes of 01 and 10. It gets that form by leaving a rotation about Z to wait on
each of its sites. Any other gate gets its Schmidt form by leaving a general rotation on each, unless a gate that
follows would then no longer be an exchange. The phase of the whole state is dropped.
"""

import numpy as np

from opspread.base.arrays import Bools, Complexes, Ints, Numbers
from opspread.reference.typicality.kernel.compiling import entry_point, step

EXCHANGE, SCHMIDT, PAIR, SINGLE, LANE_SWAP = range(5)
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
    may_leave_rotations = _may_leave_rotations(sequence, bits, matrices, width)
    count = 0
    for place, gate in enumerate(sequence):
        first, second = bits[gate, 0], bits[gate, 1]
        if first == second:
            _multiply_into(matrices[gate], waiting[first])
            continue
        _take_in(matrices[gate], waiting[first], waiting[second], matrix)
        if _conserves_total_z(matrix):
            kind = EXCHANGE
            _as_exchange(matrix, coefficients[count], waiting[first], waiting[second])
        elif may_leave_rotations[place]:
            kind = SCHMIDT
            _in_schmidt_form(matrix, coefficients[count], waiting[first], waiting[second])
        else:
            kind = PAIR
            _flatten(matrix, coefficients[count])
            _set_phase(waiting[first], 1 + 0j)
            _set_phase(waiting[second], 1 + 0j)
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


@entry_point
def _may_leave_rotations(sequence: Ints, bits: Ints, matrices: Complexes, width: int) -> Bools:
    """For each place in the sequence, whether what comes next on both its sites takes in a rotation at no cost."""
    allowed = np.zeros(len(sequence), np.bool_)
    is_free = np.zeros(width, np.bool_)
    for place in range(len(sequence) - 1, -1, -1):
        gate = sequence[place]
        first, second = bits[gate, 0], bits[gate, 1]
        allowed[place] = is_free[first] and is_free[second]
        if first != second:
            is_free[first] = is_free[second] = not _conserves_total_z(matrices[gate])
        elif abs(matrices[gate, 0, 1]) > _NEGLIGIBLE:
            is_free[first] = True
    return allowed


@step
def _as_exchange(matrix: Complexes, coefficients: Complexes, first: Complexes, second: Complexes) -> None:
    """Write (r, s, t), and the rotations about Z that are left for the `first` and the `second` site.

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
    _set_phase(first, _phase(first_phase))
    _set_phase(second, _phase(second_phase))


@step
def _in_schmidt_form(matrix: Complexes, coefficients: Complexes, first: Complexes, second: Complexes) -> None:
    """Write a 3 × 3 matrix and (c, s, −s/c), and the rotations that are left for the `first` and the `second` site.

    The rotations are the Schmidt bases of the state that the gate makes of 00. In them, that state is c 00 + s 11 with
    c ≥ s ≥ 0. The matrix is the gate on 01, 10 and 11, and the row of 00 follows from unitarity. That is 33 real
    multiplications.
    """
    _schmidt_bases(matrix[:, 0], first, second)
    for row in range(1, 4):
        for column in range(1, 4):
            coefficients[3 * row + column - 4] = _element(matrix, first, second, row, column)
    c, s = _element(matrix, first, second, 0, 0).real, _element(matrix, first, second, 3, 0).real
    coefficients[9], coefficients[10], coefficients[11] = c, s, -s / c


@step
def _schmidt_bases(state: Complexes, first: Complexes, second: Complexes) -> None:
    """Write them as columns, with the larger weight first."""
    imbalance = (abs(state[0]) ** 2 + abs(state[1]) ** 2 - abs(state[2]) ** 2 - abs(state[3]) ** 2) / 2
    coherence = state[2] * state[0].conjugate() + state[3] * state[1].conjugate()
    angle = np.arctan2(abs(coherence), imbalance) / 2  # half the polar angle of the first site's Bloch vector
    up, down = np.cos(angle) + 0j, np.sin(angle) * _phase(coherence)
    _set_basis(first, up, down)
    _set_basis(second, up * state[0] + down.conjugate() * state[2], up * state[1] + down.conjugate() * state[3])
    twist = _phase(state[0] * state[3] - state[1] * state[2])  # Without it, s would have this phase.
    first[0, 1] *= twist
    first[1, 1] *= twist


@step
def _set_basis(basis: Complexes, up: complex, down: complex) -> None:
    """The rotation whose first column points along (up, down)."""
    norm = np.hypot(abs(up), abs(down))
    basis[0, 0], basis[0, 1] = up / norm, -down.conjugate() / norm
    basis[1, 0], basis[1, 1] = down / norm, up.conjugate() / norm


@step
def _element(matrix: Complexes, first: Complexes, second: Complexes, row: int, column: int) -> complex:
    """Of kron(first, second)† @ matrix."""
    total = 0j
    for inner in range(4):
        total += (first[inner >> 1, row >> 1] * second[inner & 1, row & 1]).conjugate() * matrix[inner, column]
    return total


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
