"""The Bell circuit together with its shortcuts, as layout and the backends get it.

The shortcuts for stim and for noise import their simulators, and so are imported only when they are asked for.
"""

from collections.abc import Iterator

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate

from opspread.base.arrays import Codes
from opspread.circuits.bell.choi import Choi
from opspread.circuits.bell.layers import through_layers
from opspread.circuits.bell.placement import place_on_ladder
from opspread.circuits.bits import Readings
from opspread.circuits.layout.lattice import Lattice
from opspread.circuits.noise.pauli import PauliNoise
from opspread.circuits.noise.rows import row_by_row
from opspread.circuits.noise.steps import NoisyCircuit
from opspread.circuits.template import Measure, NoisyBatch, NoisySampler, Op, Placement, Sampler, ShotRequest, Variant

_BYTES_PER_STRING = 24  # The dense method holds six arrays in single precision.
_MOST_NOISY_BYTES = 2e9  # A policy: with less than it would like, the sampler takes a leaner method.


class BellTemplate(Choi):
    def sample_ideal(self, request: ShotRequest, measure: Measure) -> list[Readings]:
        """Without noise, a random layer only relabels outcomes and folding changes nothing. So a chain runs once."""
        every_layer = np.arange(len(request.layers))
        chain_of_shot = np.repeat(self.chain_of(every_layer), request.shots)
        shots_by_chain = np.bincount(chain_of_shot).tolist()
        readings = []
        for kind in request.kinds:
            outcomes = np.empty((len(chain_of_shot), self.size), np.uint8)
            for chain, shots in enumerate(shots_by_chain):
                outcomes[chain_of_shot == chain] = measure(Variant(chain, kind.calibration), shots)
            readings.append(through_layers(outcomes, request.layers, request.shots))
        return readings

    def for_statevector(self, variant: Variant) -> QuantumCircuit:
        assert variant.layer is None  # `sample_ideal` asks for no other.
        return self.of_chain(variant.chain).circuit(layered=False, calibration=variant.calibration)

    def for_matrix_product(self, variant: Variant) -> QuantumCircuit:
        """Each ancilla sits beside its system qubit, and a gate acts with its conjugate as one matrix.

        Aer moves qubits to apply a gate and leaves them there, which would otherwise pull the pairs apart.
        """
        assert variant.layer is None  # `sample_ideal` asks for no other.
        gates = self.chains[variant.chain]
        doubled = {
            gate: UnitaryGate(np.kron(gate.matrix.conj(), gate.matrix), check_input=False) for gate in set(gates)
        }
        evolution = []
        for gate in gates:
            system = [self.position[site] for site in reversed(gate.sites)]
            ancilla = [self.size + qubit for qubit in system]
            evolution.append(Op(doubled[gate], (*system, *ancilla)))
        ops = self.around(self.labelling(layered=False, calibration=variant.calibration), evolution)
        places = [*range(0, self.qubits, 2), *range(1, self.qubits, 2)]
        interleaved = [Op(gate, tuple(places[qubit] for qubit in qubits)) for gate, qubits in ops]
        return self.with_measurements(QuantumCircuit(self.qubits), interleaved, places)

    def for_stim(self, noise: PauliNoise) -> Sampler:
        from opspread.circuits.bell.on_stim import StimWriter

        return StimWriter(self, noise).sample

    def own_placement(self, lattice: Lattice) -> Placement | None:
        return place_on_ladder(self, lattice)

    def noisy_sampler(self, noisy: NoisyCircuit) -> NoisySampler:
        from opspread.circuits.bell.noise.methods import Batch
        from opspread.circuits.bell.noise.parts import parts_of

        parts = parts_of(noisy, self)

        def sample(wanted: NoisyBatch, rng: np.random.Generator) -> Iterator[tuple[int, int, Codes]]:
            batch = Batch(parts, wanted.values, wanted.chains, wanted.calibrations)
            method = batch.cheapest(int(wanted.shots.sum()))
            return batch.sample(method, wanted.shots, rng)

        return row_by_row(sample, self.bits_per_site, noisy.misreading)

    def noisy_sampler_memory(self, qubits: int) -> float:
        return min(_BYTES_PER_STRING * 4.0**self.qubits, _MOST_NOISY_BYTES)
