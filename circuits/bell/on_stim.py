"""The Bell circuit in stim's own language, with Pauli noise."""

import stim

from opspread.base.arrays import Codes, Complexes
from opspread.base.errors import InputError
from opspread.circuits.backends.simulator import fresh_seed
from opspread.circuits.backends.stim import clifford_gate, gate_error, instruction
from opspread.circuits.bell.choi import Choi
from opspread.circuits.bell.layers import CLIFFORDS
from opspread.circuits.bits import Readings, from_bits
from opspread.circuits.folding import is_folded
from opspread.circuits.noise.pauli import PauliNoise
from opspread.circuits.template import Layers, ShotRequest, Variant
from opspread.model.paulis import LETTERS


class StimWriter:
    def __init__(self, choi: Choi, noise: PauliNoise) -> None:
        if any(label.name != "rx" for label in choi.labels):
            raise InputError('stim takes one Pauli string as the operator, not a sum. Use "aer" or "aer_mps".')
        self._choi = choi
        self._noise = noise
        self._system = range(choi.size)
        self._pairs = [(qubit, choi.size + qubit) for qubit in self._system]
        self._bodies: dict[Variant, stim.Circuit] = {}

    def sample(self, request: ShotRequest) -> list[Readings]:
        choi = self._choi

        def measure(variant: Variant, shots: int) -> Codes:
            sampler = self.write(variant).compile_sampler(seed=fresh_seed(request.rng))
            return from_bits(sampler.sample(shots), choi.bits_per_site)

        if self._noise == PauliNoise():
            return choi.sample_ideal(request, measure)
        return choi.sample_by_layer(request, measure)

    def write(self, variant: Variant) -> stim.Circuit:
        before_layer = variant._replace(layer=None)
        if before_layer not in self._bodies:
            self._bodies[before_layer] = stim.Circuit("\n".join(self._body(before_layer)))
        layer = [] if variant.layer is None else self._layer(variant.layer)
        return self._bodies[before_layer] + stim.Circuit("\n".join(layer + self._readout()))

    def _body(self, variant: Variant) -> list[str]:
        """All up to the random layer. Depolarising commutes with a gate, so a fold only repeats the gate's error."""
        choi, noise = self._choi, self._noise
        gates = choi.chains[variant.chain]
        places = [[choi.position[site] for site in gate.sites] for gate in gates]
        two_qubit = [*self._pairs, *(place for place in places if len(place) == 2)]
        folds = iter([False] * len(two_qubit) if variant.half is None else is_folded(two_qubit, variant.half))
        lines = [] if variant.calibration else [instruction("X", label.qubits) for label in choi.labels]
        lines += [instruction("H", self._system), gate_error(noise, 1, self._system)]
        for pair in self._pairs:
            error = gate_error(noise, 2, pair)
            lines += [instruction("CX", pair), error]
            if next(folds):
                lines += [error, error]
        for gate, place in zip(gates, places, strict=True):
            on_system, on_ancilla, error = self._on_both_halves(gate.matrix, place)
            lines += [on_system, on_ancilla, error]
            if len(place) == 2 and next(folds):
                lines += [error, error]
        return lines

    def _layer(self, layer: Layers) -> list[str]:
        lines: list[str] = []
        for qubit, rotation in enumerate(layer.rotations[0]):
            lines += self._on_both_halves(CLIFFORDS[rotation], [qubit])
        return lines + [f"{LETTERS[flip]} {qubit}" for qubit, flip in enumerate(layer.flips[0])]

    def _readout(self) -> list[str]:
        paired = [qubit for pair in self._pairs for qubit in pair]
        return [
            instruction("CX", paired),
            gate_error(self._noise, 2, paired),
            instruction("H", self._system),
            gate_error(self._noise, 1, self._system),
            instruction(f"M({self._noise.readout})", range(self._choi.qubits)),
        ]

    def _on_both_halves(self, matrix: Complexes, system: list[int]) -> tuple[str, str, str]:
        """A gate on the system, its conjugate on the ancilla, and the errors of both."""
        ancilla = [self._choi.size + qubit for qubit in system]
        error = gate_error(self._noise, len(system), system + ancilla)
        return clifford_gate(matrix, system), clifford_gate(matrix.conj(), ancilla), error
