"""States, and sequences of gates that are ready to run on them.

The compiled modules are imported where they are used, so that weighing the cost of typicality does not load numba.
"""

import threading
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from opspread.base.arrays import Floats, Ints
from opspread.model.gates import Gate
from opspread.model.paulis import MATRICES, X
from opspread.reference.typicality.kernel.layout import BYTES_PER_AMPLITUDE, LANE_BITS, LANES, LEAST_WIDTH

# `benchmarks/typicality_kernel.py blocks` checks these two. Other sizes take little longer.
_BLOCK_BITS = 16  # 512 kB, for the second cache
_TILE_BITS = 12  # 32 kB, for the first

_CACHE_LINE = 64  # bytes


@dataclass(frozen=True)
class Register:
    """The bits of a state's index: first `spare` ones, which number independent copies of the chain, then the sites."""

    sites: int
    spare: int

    @classmethod
    def of(cls, sites: int, spare: int = 0) -> "Register":
        """With at least so many spare bits. A very short chain gets more."""
        return cls(sites, max(spare, LEAST_WIDTH - sites))

    @property
    def width(self) -> int:
        return self.spare + self.sites

    @property
    def copies(self) -> int:
        return 1 << self.spare

    def empty(self) -> Floats:
        return _aligned_rows(self.width)

    def random_state(self, even_on: Iterable[int], rng: np.random.Generator, state: Floats) -> None:
        """Give random phases and equal weights to the basis states with an even number of ones on these sites."""
        from opspread.reference.typicality.kernel import amplitudes

        amplitudes.fill_even(state, self._bits(even_on))
        self.turn_phases(range(self.sites), rng, state)

    def all_zeros(self, state: Floats) -> None:
        state.fill(0)
        index = np.arange(self.copies)
        state[index // LANES, 0, index % LANES] = 1

    def turn_phases(self, sites: Iterable[int], rng: np.random.Generator, state: Floats) -> None:
        """Apply a random diagonal unitary on these sites, which is another in each copy."""
        from opspread.reference.typicality.kernel import amplitudes

        amplitudes.turn_phases(state, self._bits(sites) | (self.copies - 1), int(rng.integers(2**62)))

    def count_ones(self, sites: Iterable[int], state: Floats) -> Floats:
        """The (copy, count) probability of finding so many ones on these sites."""
        from opspread.reference.typicality.kernel import amplitudes

        bits = self._bits(sites)
        weights: Floats = amplitudes.weights_by_count(state, bits, self.copies, bits.bit_count())
        return weights / weights.sum(axis=1, keepdims=True)

    def _bits(self, sites: Iterable[int]) -> int:
        return sum(self.copies << site for site in sites)


class Program:
    """Gates in the order in which they act, or with `inverse` what undoes them. The global phase is not kept."""

    def __init__(
        self,
        register: Register,
        gates: Iterable[Gate],
        *,
        inverse: bool = False,
        block_bits: int = _BLOCK_BITS,
        tile_bits: int = _TILE_BITS,
    ) -> None:
        from opspread.reference.typicality.kernel.blocking import group, renumber
        from opspread.reference.typicality.kernel.lowering import lower
        from opspread.reference.typicality.kernel.routing import route

        numbers: dict[Gate, int] = {}  # The steps of an evolution repeat the same few gates.
        sequence = np.fromiter((numbers.setdefault(gate, len(numbers)) for gate in gates), np.int64)
        bits = np.zeros((len(numbers), 2), np.int64)
        matrices = np.zeros((len(numbers), 4, 4), complex)
        for gate, number in numbers.items():
            size = len(gate.matrix)
            bits[number] = gate.sites[0], gate.sites[-1]
            matrices[number, :size, :size] = gate.matrix
        if inverse:
            sequence = sequence[::-1].copy()
            matrices = matrices.conj().mT.copy()
        self._width = register.width
        self._block_bits = min(block_bits, register.width)
        operations, self._coefficients = lower(sequence, bits + register.spare, matrices, self._width)
        operations = route(operations, self._width)
        operations, self.passes = group(operations, np.array([len(operations)]), self._width, self._block_bits)
        renumber(operations, self.passes)
        self.operations, self._tilings = group(operations, self.passes[:, 1].copy(), self._block_bits, tile_bits)
        self.passes[:, :2] = np.searchsorted(self._tilings[:, 0], self.passes[:, :2])

    @property
    def blocks(self) -> int:
        """How many blocks the state has. Within one pass they are independent, so threads can share them."""
        return 1 << self._width - self._block_bits

    def run(self, state: Floats) -> None:
        """Apply the gates in place."""
        self.run_part(state, self.passes, range(self.blocks))

    def run_part(self, state: Floats, passes: Ints, blocks: range) -> None:
        """Apply some of the `passes` to some blocks. A pass may begin only when the last has ended on every block."""
        from opspread.reference.typicality.kernel.loops import run_passes

        if state.shape != (1 << self._width - LANE_BITS, 2, LANES):
            raise ValueError("The state belongs to another register.")
        room = _ROOM.for_a_block(self._block_bits)
        run_passes(state, (blocks.start, blocks.stop), room, passes, self._tilings, self.operations, self._coefficients)


class _Room(threading.local):
    """Where a thread holds the block that it works on."""

    rows: Floats | None = None

    def for_a_block(self, block_bits: int) -> Floats:
        width = block_bits + 1  # Its rows have gaps between them.
        if self.rows is None or len(self.rows) < 1 << width - LANE_BITS:
            self.rows = _aligned_rows(width)
        return self.rows


_ROOM = _Room()


@cache
def load_kernel() -> None:
    """Run every loop once, so that numba loads or compiles it before any progress is timed."""
    from opspread.base.compiling import announcing

    register = Register.of(1)
    state = register.empty()
    with announcing("the typicality kernel", "about ten seconds"):
        register.random_state([0], np.random.default_rng(0), state)
        Program(register, [Gate((0,), MATRICES[X], "flip")]).run(state)
        register.count_ones([0], state)


def _aligned_rows(width: int) -> Floats:
    """Room for 2^width amplitudes, in which no vector straddles two lines of the cache."""
    size = BYTES_PER_AMPLITUDE << width
    room = np.empty(size + _CACHE_LINE, np.uint8)
    start = -room.ctypes.data % _CACHE_LINE
    return room[start : start + size].view(np.float32).reshape(-1, 2, LANES)  # type: ignore[return-value]
