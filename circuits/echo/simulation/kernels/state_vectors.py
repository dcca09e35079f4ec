"""Shots from state vectors: one for each random state without noise, and one trajectory for each shot with it.

A channel nearly always applies its likeliest Kraus operator, so those are fused into the blocks. The chance of any
other has a bound that holds for every state. Alarms go off at that rate, and only an alarm looks at the state, to
decide by the true chances which operator acts. This is exact for any channel.
"""

from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Codes, Complexes, Floats, Ints, Numbers
from opspread.base.compiling import compiled_with_its_package
from opspread.circuits.echo.simulation.kernels.blocks import Products, apply, bind, draw, turns_of
from opspread.circuits.echo.simulation.kernels.lanes import BYTES_PER_ENTRY, LANES, in_lanes, step
from opspread.circuits.echo.simulation.program import NO_ROTATION, Program
from opspread.circuits.noise.blocks import kraus_operators

# An entry of a block is 4 × first qubit + 2 × second qubit + (1 for the imaginary part).
_PLANES = np.array([[(4, 5), (6, 7)], [(2, 3), (6, 7)]])
_ALMOST_CERTAIN = 1 - 1e-15
_ENTRIES_PER_CALL = 2**25  # A kernel cannot be interrupted, so each call takes a fraction of a second.


def memory_for_state_vectors(qubits: int) -> float:
    """The real and the imaginary parts in all lanes, and the chances of one lane."""
    return (2 * BYTES_PER_ENTRY + 8) * 2.0**qubits


class _Jumps(NamedTuple):
    operators: Floats  # (operator, 8, 8)
    starts: Ints  # Channel k has the operators from `starts[k]` up to `starts[k + 1]`, the likeliest first.
    rates: Floats  # for each channel, -ln of the chance of no alarm
    product_rates: Floats


class StateVectors:
    def __init__(self, program: Program) -> None:
        self._program = program
        kraus = [kraus_operators(channel) for channel in program.channels]
        operators = _as_real(np.concatenate(kraus))
        starts = np.cumsum([0, *map(len, kraus)])
        rates = np.array([_alarm_rate(each) for each in kraus])
        product_rates = np.add.reduceat(rates[program.factors[:, 0]], program.starts[:-1])
        self._jumps = _Jumps(operators, starts, rates, product_rates)
        self._products = Products.of(program, operators[starts[:-1]], _PLANES)
        entry = np.arange(8)
        first, second = program.blocks[:, [1]], program.blocks[:, [2]]
        self._offsets = (entry >> 2) << first + 1 | (entry >> 1 & 1) << second + 1 | entry & 1

    def sample(self, values: Floats, shots: Ints, rng: np.random.Generator) -> Codes:
        """(kind, shot, site) outcomes under (kind, row, parameter) `values`, with so many `shots` for each row."""
        program = self._program
        rows, ends = np.arange(len(shots)), np.concatenate([[0], np.cumsum(shots)])
        if self._jumps.rates.any():
            rows, ends = np.repeat(rows, shots), np.arange(ends[-1] + 1)
        outcomes = np.empty((len(values), ends[-1], len(program.measured)), np.uint8)
        circuit = (self._products, self._jumps, program.blocks[:, 0].copy(), self._offsets)
        readout = (program.measured, program.misreading)
        vectors = in_lanes(2 * 2**program.qubits)
        amount = LANES * max(1, _ENTRIES_PER_CALL // (len(vectors) * len(program.blocks)))
        for kind, turns in enumerate(turns_of(program.angles(values))):
            for top in range(0, len(rows), amount):
                some = slice(top, top + amount + 1)
                _sample(vectors, *circuit, turns, rows[some][:amount], ends[some], *readout, outcomes[kind], rng)
        return outcomes


def _as_real(matrices: Complexes) -> Floats:
    return np.kron(matrices.real, np.eye(2)) + np.kron(matrices.imag, [[0, -1], [1, 0]])


def _alarm_rate(kraus: list[Complexes]) -> float:
    if len(kraus) == 1:
        return 0.0
    bound = 1 - np.linalg.svd(kraus[0], compute_uv=False)[-1] ** 2
    return float(-np.log1p(-np.clip(bound, 0, _ALMOST_CERTAIN)))


@compiled_with_its_package()
def _sample(
    vectors: Numbers,
    products: Products,
    jumps: _Jumps,
    blocks: Ints,
    offsets: Ints,
    turns: Numbers,
    rows: Ints,
    ends: Ints,
    measured: Ints,
    misreading: Floats,
    outcomes: Codes,
    rng: np.random.Generator,
) -> None:
    """Vector k has the bindings `rows[k]`, and gives the shots from `ends[k]` up to `ends[k + 1]`."""
    cumulative = np.empty(len(vectors) // 2)
    clocks = np.empty(LANES)  # the rates that each lane passes until its next alarm
    for top in range(0, len(rows), LANES):
        in_hand = rows[top : top + LANES]
        bind(products, turns, in_hand)
        vectors.fill(0)
        for lane in range(len(in_hand)):
            vectors[0, lane] = 1
            clocks[lane] = -np.log1p(-rng.random())
        for block in range(len(blocks)):
            product = which = blocks[block]
            rate = jumps.product_rates[product]
            for lane in range(len(in_hand)):
                if clocks[lane] >= rate:
                    clocks[lane] -= rate
                    continue
                if which == product:
                    which = _copy_to_spare(products.matrices, product)
                density = _density(vectors, lane, offsets[block])
                clocks[lane] = _jump(products, jumps, product, lane, density, clocks[lane], rng)
            apply(vectors, offsets[block], products.matrices, which)
        for lane in range(len(in_hand)):
            total = 0.0
            for index in range(len(cumulative)):
                total += vectors[2 * index, lane] ** 2 + vectors[2 * index + 1, lane] ** 2
                cumulative[index] = total
            draw(cumulative, measured, misreading, outcomes[ends[top + lane] : ends[top + lane + 1]], rng)


@step
def _copy_to_spare(matrices: Numbers, product: int) -> int:
    spare = len(matrices) - 1
    for out in range(8):
        for column in range(8):
            for lane in range(LANES):
                matrices[spare, out, column, lane] = matrices[product, out, column, lane]
    return spare


@step
def _density(vectors: Numbers, lane: int, offsets: Ints) -> Floats:
    """The sum of x xᵀ over all the parts x of one lane's vector that a block mixes."""
    density, part = np.zeros((8, 8)), np.empty(8)
    own_bits = offsets[-1]
    start = 0
    while start < len(vectors):
        for entry in range(8):
            part[entry] = vectors[start + offsets[entry], lane]
        for entry in range(8):
            for other in range(8):
                density[entry, other] += part[entry] * part[other]
        start = ((start | own_bits) + 1) & ~own_bits
    return density


@step
def _jump(
    products: Products, jumps: _Jumps, product: int, lane: int, density: Floats, clock: float, rng: np.random.Generator
) -> float:
    """Put into the spare matrix what a block with an alarm does to one lane. Returns that lane's clock."""
    matrix = np.eye(8)
    for factor in range(products.starts[product], products.starts[product + 1]):
        channel, angle, place = products.factors[factor]
        chosen = likeliest = jumps.starts[channel]
        clock -= jumps.rates[channel]
        if clock < 0:
            clock = -np.log1p(-rng.random())
            level = rng.random() * -np.expm1(-jumps.rates[channel]) * _weight(matrix, density)
            for operator in range(likeliest + 1, jumps.starts[channel + 1]):
                level -= _weight(_times(jumps.operators[operator], matrix), density)
                if level < 0:
                    chosen = operator
                    break
        matrix = _times(jumps.operators[chosen], matrix)
        if angle != NO_ROTATION:
            cosine, sine = products.turns[angle, 0, lane], products.turns[angle, 1, lane]
            for real, imaginary in products.planes[place]:
                for column in range(8):
                    x, y = matrix[real, column], matrix[imaginary, column]
                    matrix[real, column], matrix[imaginary, column] = cosine * x - sine * y, sine * x + cosine * y
    norm = np.sqrt(_weight(matrix, density))
    for out in range(8):
        for column in range(8):
            products.matrices[-1, out, column, lane] = matrix[out, column] / norm
    return clock


@step
def _times(left: Floats, right: Floats) -> Floats:
    result = np.zeros((8, 8))
    for out in range(8):
        for inner in range(8):
            for column in range(8):
                result[out, column] += left[out, inner] * right[inner, column]
    return result


@step
def _weight(matrix: Floats, density: Floats) -> float:
    """The squared norm of the vector after a matrix."""
    after = _times(matrix, density)
    total = 0.0
    for out in range(8):
        for column in range(8):
            total += after[out, column] * matrix[out, column]
    return total
