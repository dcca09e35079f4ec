"""Clifford dynamics on stim, with optional Pauli noise."""

import functools
from dataclasses import dataclass, fields

import numpy as np
import stim

from opspread.base.arrays import Codes, Complexes
from opspread.base.errors import InputError
from opspread.base.limits import real
from opspread.circuits.backends.simulator import Simulator, fresh_seed
from opspread.circuits.bits import Readings, from_bits, in_layers, through_layers
from opspread.circuits.choi import Choi
from opspread.circuits.layers import CLIFFORDS, Layers
from opspread.model.paulis import LETTERS


@dataclass(frozen=True, kw_only=True)
class PauliNoise:
    """For the stim backend: the chance of a random Pauli error after each gate, and of each bit being misread."""

    one_qubit: float = 0.0
    two_qubit: float = 0.0
    readout: float = 0.0

    def __post_init__(self) -> None:
        vars(self).update({f.name: real(f.name, getattr(self, f.name), 0, 0.5) for f in fields(self)})


class Stim(Simulator):
    name = "stim"

    def __init__(self, noise: PauliNoise | None) -> None:
        self._noise = noise or PauliNoise()
        self.noisy = self._noise != PauliNoise()

    def settings(self) -> dict[str, float]:
        return {f"noise_{name}": chance for name, chance in vars(self._noise).items()}

    def memory(self, choi: Choi) -> float:
        if any(label.name != "rx" for label in choi.labels):
            raise InputError('stim takes one Pauli string as the operator, not a sum. Use "aer" or "aer_mps".')
        for gate in choi.gates:
            if gate.clifford is None:
                raise InputError(f'stim needs Clifford gates, and the {gate} is not one. Use "aer" or "aer_mps".')
        return 0.0

    def sample(
        self, choi: Choi, layers: Layers, shots: list[int], rng: np.random.Generator, *, calibration: bool
    ) -> Readings:
        size = choi.size
        systems = " ".join(map(str, range(size)))
        pairs = " ".join(f"{index} {size + index}" for index in range(size))
        lines = [] if calibration else [f"X {label.qubits[0]}" for label in choi.labels]
        lines += [f"H {systems}", self._error(1, systems), f"CX {pairs}", self._error(2, pairs)]
        for gate in choi.gates:
            lines += self._both_halves(gate.matrix, [choi.position[site] for site in gate.sites], size)
        body = stim.Circuit("\n".join(lines))
        readout = [f"CX {pairs}", self._error(2, pairs), f"H {systems}", self._error(1, systems)]
        readout.append(f"M({self._noise.readout}) " + " ".join(map(str, range(2 * size))))

        def outcomes(layer: list[str], count: int) -> Codes:
            circuit = body + stim.Circuit("\n".join(layer + readout))
            return from_bits(circuit.compile_sampler(seed=fresh_seed(rng)).sample(count))

        if not self.noisy:
            return through_layers(outcomes([], sum(shots)), layers, shots)
        pieces = []
        for rotations, flips, count in zip(layers.rotations, layers.flips, shots, strict=True):
            layer = [line for k, r in enumerate(rotations) for line in self._both_halves(CLIFFORDS[r], [k], size)]
            pieces.append(outcomes(layer + [f"{LETTERS[flip]} {k}" for k, flip in enumerate(flips)], count))
        return in_layers(pieces)

    def _both_halves(self, matrix: Complexes, system: list[int], size: int) -> list[str]:
        ancilla = [size + qubit for qubit in system]
        return [
            _template(matrix.tobytes()).format(*system),
            _template(matrix.conj().tobytes()).format(*ancilla),
            self._error(len(system), " ".join(map(str, system + ancilla))),
        ]

    def _error(self, width: int, targets: str) -> str:
        chance = self._noise.one_qubit if width == 1 else self._noise.two_qubit
        return f"DEPOLARIZE{width}({chance}) {targets}" if chance else ""


@functools.lru_cache(maxsize=4096)
def _template(matrix: bytes) -> str:
    """stim's text for a Clifford matrix, with {0} and {1} for its qubits."""
    entries = np.frombuffer(matrix, complex)
    square = entries.reshape(2 if len(entries) == 4 else 4, -1)
    circuit = stim.Tableau.from_unitary_matrix(square, endian="big").to_circuit()
    return "\n".join(f"{op.name} " + " ".join(f"{{{t.value}}}" for t in op.targets_copy()) for op in circuit)
