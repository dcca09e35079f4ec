"""The exact distribution of each random state, from the 4ⁿ Pauli amplitudes of its density matrix."""

import numpy as np

from opspread.base.arrays import Codes, Floats, Ints, Numbers
from opspread.base.compiling import compiled_with_its_package
from opspread.circuits.echo.simulation.kernels.blocks import Products, apply, bind, draw, turns_of
from opspread.circuits.echo.simulation.kernels.lanes import BYTES_PER_ENTRY, LANES, in_lanes, step
from opspread.circuits.echo.simulation.program import Program
from opspread.model.paulis import X, Y, Z

PLANES = np.array(
    [[(4 * X + other, 4 * Y + other) for other in range(4)], [(4 * other + X, 4 * other + Y) for other in range(4)]]
)


def memory_for_pauli_vectors(qubits: int) -> float:
    return 2 * BYTES_PER_ENTRY * 4.0**qubits


class PauliVectors:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._products = Products.of(program, program.channels, PLANES)
        self._vectors = in_lanes(2, 4**program.qubits)
        first, second = np.divmod(np.arange(16), 4)
        self._offsets = first << 2 * program.blocks[:, [1]] | second << 2 * program.blocks[:, [2]]
        self._at_start = _z_strings(np.arange(program.qubits))
        self._at_end = _z_strings(program.measured)

    def sample(self, values: Floats, shots: Ints, rng: np.random.Generator) -> Codes:
        """(kind, shot, site) outcomes under (kind, row, parameter) `values`, with so many `shots` for each row."""
        program = self._program
        outcomes = np.empty((len(values), shots.sum(), len(program.measured)), np.uint8)
        ends = np.concatenate([[0], np.cumsum(shots)])
        _draw_rows(self.distributions(values), ends, program.misreading, outcomes, rng)
        return outcomes

    def distributions(self, values: Floats) -> Numbers:
        """(kind, row, outcome) chances before any misreading. The first site is the lowest bit of an outcome."""
        program = self._program
        chances = np.empty((*values.shape[:2], len(self._at_end)), np.float32)
        turns = turns_of(program.angles(values))
        blocks = (program.blocks[:, 0].copy(), self._offsets)
        _evolve(self._vectors, self._products, *blocks, turns, self._at_start, self._at_end, chances)
        return chances


def _z_strings(qubits: Ints) -> Ints:
    """The index of each string of I and Z on some qubits, with the first of them as the lowest bit."""
    has_z = np.arange(2 ** len(qubits))[:, None] >> np.arange(len(qubits)) & 1
    return has_z @ (Z << 2 * qubits)


@compiled_with_its_package()
def _evolve(
    vectors: Numbers,
    products: Products,
    blocks: Ints,
    offsets: Ints,
    turns: Numbers,
    at_start: Ints,
    at_end: Ints,
    chances: Numbers,
) -> None:
    """The last kind carries on from the block at which it parts from the first. There are one or two."""
    kinds, rows = turns.shape[:2]
    shared = _shared_blocks(products, blocks, turns)
    for top in range(0, rows, LANES):
        in_hand = np.arange(top, min(top + LANES, rows))
        bind(products, turns[0], in_hand)
        common = vectors[0]
        common.fill(0)
        for string in at_start:
            common[string].fill(1)
        for block in range(shared):
            apply(common, offsets[block], products.matrices, blocks[block])
        for kind in range(kinds):
            own = common
            if kind < kinds - 1:
                own = vectors[1]
                for entry in range(len(own)):
                    for lane in range(LANES):
                        own[entry, lane] = common[entry, lane]
            if kind:
                bind(products, turns[kind], in_hand)
            for block in range(shared, len(blocks)):
                apply(own, offsets[block], products.matrices, blocks[block])
            for lane in range(len(in_hand)):
                _read(own, lane, at_end, chances[kind, top + lane])


@step
def _shared_blocks(products: Products, blocks: Ints, turns: Numbers) -> int:
    """How many blocks at the start are the same for all kinds."""
    kinds, rows, angles = turns.shape[:3]
    differs = np.zeros(angles + 1, np.bool_)  # The last one stands for `NO_ROTATION`.
    for row in range(rows):
        for angle in range(angles):
            for part in range(2):
                differs[angle] |= turns[0, row, angle, part] != turns[kinds - 1, row, angle, part]
    for block in range(len(blocks)):
        for factor in range(products.starts[blocks[block]], products.starts[blocks[block] + 1]):
            if differs[products.factors[factor, 1]]:
                return block
    return len(blocks)


@step
def _read(vectors: Numbers, lane: int, z_strings: Ints, chances: Numbers) -> None:
    """The chances of the outcomes are the Walsh transform of the means of the strings of Z."""
    for index in range(len(chances)):
        chances[index] = vectors[z_strings[index], lane] / len(chances)
    bit = 1
    while bit < len(chances):
        for index in range(len(chances)):
            if not index & bit:
                without, with_z = chances[index], chances[index | bit]
                chances[index], chances[index | bit] = without + with_z, without - with_z
        bit *= 2


@compiled_with_its_package()
def _draw_rows(chances: Numbers, ends: Ints, misreading: Floats, outcomes: Codes, rng: np.random.Generator) -> None:
    bits = np.arange(outcomes.shape[2])
    cumulative = np.empty(chances.shape[2])
    for kind in range(len(chances)):
        for row in range(len(ends) - 1):
            total = 0.0
            for index in range(len(cumulative)):
                total += max(chances[kind, row, index], 0)  # Rounding can leave a chance just below zero.
                cumulative[index] = total
            draw(cumulative, bits, misreading, outcomes[kind, ends[row] : ends[row + 1]], rng)
