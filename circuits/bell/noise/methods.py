"""Noisy shots by whichever method takes the least work. All of them give the same distribution.

Each method estimates its own work. `benchmarks/estimates.py samplers` holds those estimates against measured times.
"""

from collections.abc import Iterator

import numpy as np

from opspread.base.arrays import Codes, Floats, Ints
from opspread.base.memory import free_for_this_process
from opspread.circuits.bell.noise.dense import Dense
from opspread.circuits.bell.noise.factorised import Factorised
from opspread.circuits.bell.noise.parts import Fused, Parts
from opspread.circuits.bell.noise.patterns import Patterns
from opspread.circuits.bits import from_bits
from opspread.circuits.noise.blocks import Bindings, Block, at, walsh
from opspread.circuits.noise.trajectories import sample_blocks


class Trajectories:
    """One state vector for each shot."""

    def __init__(self, circuit: Fused) -> None:
        self._circuit = circuit

    def work(self, shots: float) -> float:
        """`benchmarks/estimates.py samplers` checks these numbers."""
        circuit = self._circuit
        blocks = len(circuit.head) + sum(map(len, circuit.halves)) + len(circuit.tail)
        return shots * blocks * (10 * 2.0**circuit.qubits + 10_000)

    def outcomes(self, calibration: int, chains: Ints, shots: Ints, rng: np.random.Generator) -> list[Codes]:
        """From the chain and the shots of each layer, the outcomes of each."""
        circuit = self._circuit
        outcomes = []
        for layer, count in enumerate(shots.tolist()):
            blocks = self._blocks(calibration, chains[layer], layer)
            outcomes.append(sample_blocks(blocks, circuit.qubits, circuit.measured, 2, count, rng))
        return outcomes

    def _blocks(self, calibration: int, chain: int, layer: int) -> list[Block]:
        circuit = self._circuit
        system, ancilla = (at(blocks, 0, chain) for blocks in circuit.halves)
        ancilla = [Block(tuple(qubit + circuit.sites for qubit in qubits), matrix) for qubits, matrix in ancilla]
        return at(circuit.head, calibration, chain) + system + ancilla + at(circuit.tail, calibration, layer)


Method = Factorised | Dense | Patterns | Trajectories


class Batch:
    """One circuit under (signal or calibration, layer, parameter) values, with the chain of each layer."""

    def __init__(self, parts: Parts, values: Floats, chains: Ints, calibrations: list[int]) -> None:
        _, first_layers, self._chains = np.unique(chains, return_index=True, return_inverse=True)
        self._parts = parts
        self._calibrations = calibrations
        self._by_chain = Bindings(values[:, first_layers])
        head = self._by_chain.blocks(parts.head)
        halves = [self._by_chain.blocks(steps) for steps in parts.halves]
        tail = Bindings(values).blocks(parts.tail)
        self.circuit = Fused(parts.sites, parts.qubits, head, halves, tail, parts.measured)

    def sample(self, method: Method, shots: Ints, rng: np.random.Generator) -> Iterator[tuple[int, int, Codes]]:
        """The outcomes before any misreading, each with its kind and layer."""
        if isinstance(method, Factorised | Dense):
            shifts = np.arange(2 * self.circuit.sites)[::-1]
            for calibration, layer, chances in self.distributions(method):
                draws = rng.choice(len(chances), shots[layer], p=chances)
                bits = (draws[:, None] >> shifts) & 1
                yield calibration, layer, from_bits(bits.astype(np.uint8), 2)
            return
        for calibration in self._calibrations:
            for layer, outcomes in enumerate(method.outcomes(calibration, self._chains, shots, rng)):
                yield calibration, layer, outcomes

    def cheapest(self, shots: int) -> Method:
        work = self.work(shots)
        return min(work, key=work.__getitem__)

    def work(self, shots: int) -> dict[Method, float]:
        """The methods worth trying, each with the number of entries that it passes through a block of 16 × 16."""
        chains = self._chains.max() + 1
        kinds = len(self._calibrations)
        room = free_for_this_process() / 2
        trajectories = Trajectories(self.circuit)
        work: dict[Method, float] = {trajectories: kinds * trajectories.work(shots)}
        dense = Dense(self.circuit, self._calibrations)
        if dense.memory() < room:
            work[dense] = chains * dense.work(len(self._chains) / chains)
        patterns = self.patterns()
        if patterns and patterns.memory() < room:
            work[patterns] = kinds * chains * patterns.work(shots / chains)
        # Setting up the factorised method is costly, so it is done only if its least possible work would win.
        least_factorised = chains * sum(map(len, self.circuit.halves)) * 16.0**self.circuit.sites
        if least_factorised < min(work.values()):
            factorised = Factorised.of(self.circuit, self._calibrations)
            if factorised:
                work[factorised] = chains * factorised.work()
        return work

    def patterns(self) -> Patterns | None:
        return Patterns.of(self._parts, self.circuit, self._by_chain)

    def distributions(self, method: Factorised | Dense) -> Iterator[tuple[int, int, Floats]]:
        """The chances of the bits, whose first is the most significant, each with its kind and layer."""
        signs = walsh(self.circuit.sites)
        for chain in range(self._chains.max() + 1):
            layers = np.flatnonzero(self._chains == chain)
            for layer, by_kind in zip(layers.tolist(), method.expectations(chain, layers), strict=True):
                for calibration, expectations in zip(self._calibrations, by_kind, strict=True):
                    chances = np.maximum(signs @ expectations.reshape(signs.shape) @ signs, 0).ravel()
                    yield calibration, layer, chances / chances.sum()
