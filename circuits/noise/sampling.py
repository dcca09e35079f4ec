"""Shots of a noisy circuit, by whichever method takes the least work. All of them give the same distribution."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np
from qiskit import QuantumCircuit

from opspread.base.arrays import Codes, Floats, Ints
from opspread.base.limits import require_memory
from opspread.base.memory import free_for_this_process
from opspread.circuits.backends.simulator import Simulator
from opspread.circuits.bits import Readings, from_bits, in_layers
from opspread.circuits.choi import Choi, Kind
from opspread.circuits.folding import HALVES, folded
from opspread.circuits.layers import Layers
from opspread.circuits.layout.placement import qubits_in_use
from opspread.circuits.noise.blocks import Bindings, Fused, walsh
from opspread.circuits.noise.dense import Dense
from opspread.circuits.noise.factorised import Factorised
from opspread.circuits.noise.patterns import Patterns
from opspread.circuits.noise.steps import NoisyCircuit, Parts, parts_of
from opspread.circuits.noise.trajectories import Trajectories

_CHAINS_AT_ONCE = 64
_MOST_QUBITS = 31  # A Pauli string must fit into one integer.

Method = Factorised | Dense | Patterns | Trajectories


class CircuitNoiseSimulator(Simulator):
    """A simulator that compiles the layered circuit, and puts channels between its gates."""

    noisy = True

    def __init__(self) -> None:
        self._compiled: dict[Choi, QuantumCircuit] = {}

    @abstractmethod
    def compile(self, choi: Choi) -> QuantumCircuit: ...

    @abstractmethod
    def with_noise(self, circuit: QuantumCircuit) -> NoisyCircuit: ...

    def circuit(self, choi: Choi) -> QuantumCircuit:
        if choi not in self._compiled:
            self._compiled[choi] = self.compile(choi)
        return self._compiled[choi]

    def memory(self, choi: Choi) -> float:
        def checked(qubits: int) -> float:
            needed = 40 * 2.0 ** min(qubits, 200) if qubits <= _MOST_QUBITS else np.inf
            require_memory(needed, f"A noisy simulation of {qubits} qubits", "Take fewer sites or fewer steps.")
            return needed

        checked(2 * choi.size)  # A first check, as compiling can be slow.
        qubits = len(qubits_in_use(self.circuit(choi)))
        return max(checked(qubits), min(24 * 16.0**choi.size, 2e9))

    def sample(
        self, choi: Choi, layers: Layers, shots: list[int], rng: np.random.Generator, kinds: list[Kind]
    ) -> list[Readings]:
        values = np.array([choi.bindings(layers, calibration=calibration) for calibration in (False, True)])
        every, pieces = np.arange(len(layers)), {}
        for fold in sorted({kind.folded for kind in kinds}):
            calibrations = sorted({int(kind.calibration) for kind in kinds if kind.folded == fold})
            for half in HALVES if fold else [None]:
                if not len(chosen := every if half is None else every[choi.half_of(every) == half]):
                    continue
                noisy = self.with_noise(self.circuit(choi) if half is None else folded(self.circuit(choi), choi, half))
                parts, groups = parts_of(noisy, choi), choi.chain_of(chosen) // _CHAINS_AT_ONCE
                for some in (chosen[groups == group] for group in np.unique(groups)):
                    batch = Batch(parts, values[:, some], choi.chain_of(some), calibrations)
                    for calibration, row, outcomes in batch.sample(np.take(shots, some), rng):
                        pieces[Kind(bool(calibration), fold), some[row]] = _misread(outcomes, noisy.misreading, rng)
        return [in_layers([pieces[kind, layer] for layer in every]) for kind in kinds]


class Batch:
    """One circuit under (signal or calibration, layer, parameter) values, with the chain of each layer."""

    def __init__(self, parts: Parts, values: Floats, chains: Ints, calibrations: list[int]) -> None:
        _, firsts, self._chains = np.unique(chains, return_index=True, return_inverse=True)
        self._parts, self._calibrations = parts, calibrations
        self._early, late = Bindings(values[:, firsts]), Bindings(values)
        head, *halves = (self._early.blocks(steps) for steps in (parts.head, *parts.halves))
        self.circuit = Fused(parts.sites, parts.qubits, head, halves, late.blocks(parts.tail), parts.measured)

    def sample(self, shots: Ints, rng: np.random.Generator) -> Iterator[tuple[int, int, Codes]]:
        """The outcomes before any misreading, each with its kind and layer."""
        method = self.cheapest(int(shots.sum()))
        if isinstance(method, Factorised | Dense):
            places = np.arange(2 * self.circuit.sites)[::-1]
            for calibration, layer, chances in self.distributions(method):
                draws = rng.choice(len(chances), shots[layer], p=chances)
                yield calibration, layer, from_bits((draws[:, None] >> places & 1).astype(np.uint8))
            return
        for calibration in self._calibrations:
            for layer, outcomes in enumerate(method.outcomes(calibration, self._chains, shots, rng)):
                yield calibration, layer, outcomes

    def cheapest(self, shots: int) -> Method:
        """Work is counted in the entries that pass through a block of 16 × 16, or the like."""
        chains, kinds, room = self._chains.max() + 1, len(self._calibrations), free_for_this_process() / 2
        trajectories = Trajectories(self.circuit)
        work: dict[Method, float] = {trajectories: kinds * trajectories.work(shots)}
        if (dense := Dense(self.circuit, self._calibrations)).memory() < room:
            work[dense] = chains * dense.work(len(self._chains) / chains)
        if (patterns := self.patterns()) and patterns.memory() < room:
            work[patterns] = kinds * chains * patterns.work(shots / chains)
        least = chains * sum(map(len, self.circuit.halves)) * 16.0**self.circuit.sites
        if least < min(work.values()) and (factorised := Factorised.of(self.circuit, self._calibrations)):
            work[factorised] = chains * factorised.work()
        return min(work, key=work.__getitem__)

    def patterns(self) -> Patterns | None:
        return Patterns.of(self._parts, self.circuit, self._early)

    def distributions(self, method: Factorised | Dense) -> Iterator[tuple[int, int, Floats]]:
        """The chances of the bits, whose first is the most significant, each with its kind and layer."""
        signs = walsh(self.circuit.sites)
        for chain in range(self._chains.max() + 1):
            layers = np.flatnonzero(self._chains == chain)
            for layer, by_kind in zip(layers.tolist(), method.expectations(chain, layers), strict=True):
                for calibration, expectations in zip(self._calibrations, by_kind, strict=True):
                    chances = np.maximum(signs @ expectations.reshape(signs.shape) @ signs, 0).ravel()
                    yield calibration, layer, chances / chances.sum()


def _misread(outcomes: Codes, misreading: Floats, rng: np.random.Generator) -> Codes:
    bits = np.hstack([outcomes >> 1, outcomes & 1])
    return from_bits(bits ^ (rng.random(bits.shape) < misreading[np.arange(len(misreading)), bits]))
