"""Clifford dynamics on stim, with optional Pauli noise."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, fields
from itertools import chain

import numpy as np
import stim

from opspread.base.arrays import Codes, Complexes
from opspread.base.errors import InputError
from opspread.base.limits import real
from opspread.circuits.backends.simulator import IdealSimulator, fresh_seed
from opspread.circuits.bits import Readings, from_bits, in_layers
from opspread.circuits.choi import Choi, Kind
from opspread.circuits.folding import is_folded
from opspread.circuits.layers import CLIFFORDS, Layers
from opspread.model.paulis import LETTERS
from opspread.model.results import Settings


@dataclass(frozen=True, kw_only=True)
class PauliNoise:
    """For the stim backend: the chance of a random Pauli error after each gate, and of each bit being misread."""

    one_qubit: float = 0.0
    two_qubit: float = 0.0
    readout: float = 0.0

    def __post_init__(self) -> None:
        vars(self).update({f.name: real(f.name, getattr(self, f.name), 0, 0.5) for f in fields(self)})


class Stim(IdealSimulator):
    name = "stim"

    def __init__(self, noise: PauliNoise | None) -> None:
        self._noise = noise or PauliNoise()
        self.noisy = self._noise != PauliNoise()

    def settings(self) -> Settings:
        return {f"noise_{name}": chance for name, chance in vars(self._noise).items()}

    def memory(self, choi: Choi) -> float:
        if any(label.name != "rx" for label in choi.labels):
            raise InputError('stim takes one Pauli string as the operator, not a sum. Use "aer" or "aer_mps".')
        for gate in chain.from_iterable(choi.chains):
            if gate.clifford is None:
                raise InputError(f'stim needs Clifford gates, and the {gate} is not one. Use "aer" or "aer_mps".')
        return 0.0

    def outcomes(self, choi: Choi, shots: int, rng: np.random.Generator, *, calibration: bool) -> Codes:
        return self._measured(self._body(choi, calibration, half=None), [], choi.size, shots, rng)

    def sample(
        self, choi: Choi, layers: Layers, shots: list[int], rng: np.random.Generator, kinds: list[Kind]
    ) -> list[Readings]:
        if not self.noisy:
            return super().sample(choi, layers, shots, rng, kinds)

        @functools.cache
        def body(chain: int, calibration: bool, half: int | None) -> stim.Circuit:
            return self._body(choi.of_chain(chain), calibration, half)

        def through(index: int, kind: Kind) -> Codes:
            rotations = enumerate(layers.rotations[index])
            layer = [line for k, r in rotations for line in self._both_halves(CLIFFORDS[r], [k], choi.size)]
            layer += [f"{LETTERS[flip]} {k}" for k, flip in enumerate(layers.flips[index])]
            start = body(chains[index], kind.calibration, halves[index] if kind.folded else None)
            return self._measured(start, layer, choi.size, shots[index], rng)

        chains, halves = choi.chain_of(np.arange(len(layers))), choi.half_of(np.arange(len(layers)))
        return [in_layers([through(index, kind) for index in range(len(layers))]) for kind in kinds]

    def _body(self, choi: Choi, calibration: bool, half: int | None) -> stim.Circuit:
        """One chain up to the random layer. Depolarising commutes with a gate, so a fold only repeats the error."""
        size, [gates] = choi.size, choi.chains
        pairs = [(index, size + index) for index in range(size)]
        places = [[choi.position[site] for site in gate.sites] for gate in gates]
        two_qubit = [*pairs, *(place for place in places if len(place) == 2)]
        folds = iter([False] * len(two_qubit) if half is None else is_folded(two_qubit, half))
        lines = [] if calibration else [f"X {label.qubits[0]}" for label in choi.labels]
        lines += [f"H {_listed(range(size))}", self._error(1, range(size))]
        for pair in pairs:
            lines += [f"CX {_listed(pair)}", *[self._error(2, pair)] * (1 + 2 * next(folds))]
        for gate, place in zip(gates, places, strict=True):
            lines += self._both_halves(gate.matrix, place, size)
            lines += lines[-1:] * (2 * (len(place) == 2 and next(folds)))
        return stim.Circuit("\n".join(lines))

    def _measured(self, body: stim.Circuit, layer: list[str], size: int, shots: int, rng: np.random.Generator) -> Codes:
        pairs = [index + half for index in range(size) for half in (0, size)]
        readout = [
            f"CX {_listed(pairs)}",
            self._error(2, pairs),
            f"H {_listed(range(size))}",
            self._error(1, range(size)),
        ]
        readout.append(f"M({self._noise.readout}) {_listed(range(2 * size))}")
        circuit = body + stim.Circuit("\n".join(layer + readout))
        return from_bits(circuit.compile_sampler(seed=fresh_seed(rng)).sample(shots))

    def _both_halves(self, matrix: Complexes, system: list[int], size: int) -> list[str]:
        ancilla = [size + qubit for qubit in system]
        return [
            _template(matrix.tobytes()).format(*system),
            _template(matrix.conj().tobytes()).format(*ancilla),
            self._error(len(system), system + ancilla),
        ]

    def _error(self, width: int, qubits: Iterable[int]) -> str:
        chance = self._noise.one_qubit if width == 1 else self._noise.two_qubit
        return f"DEPOLARIZE{width}({chance}) {_listed(qubits)}" if chance else ""


def _listed(qubits: Iterable[int]) -> str:
    return " ".join(map(str, qubits))


@functools.lru_cache(maxsize=4096)
def _template(matrix: bytes) -> str:
    """stim's text for a Clifford matrix, with {0} and {1} for its qubits."""
    entries = np.frombuffer(matrix, complex)
    square = entries.reshape(2 if len(entries) == 4 else 4, -1)
    circuit = stim.Tableau.from_unitary_matrix(square, endian="big").to_circuit()
    return "\n".join(f"{op.name} " + " ".join(f"{{{t.value}}}" for t in op.targets_copy()) for op in circuit)
