"""The echo together with its shortcuts, as layout and the backends get it.

The shortcuts import their simulators, and so are imported only when they are asked for.
"""

from collections.abc import Sequence
from functools import partial

from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate

from opspread.base.arrays import Complexes
from opspread.circuits.echo.circuit import EchoCircuit
from opspread.circuits.echo.layers import PREPARATIONS
from opspread.circuits.layout.embedding import place_without_swaps
from opspread.circuits.layout.lattice import Lattice
from opspread.circuits.noise.pauli import PauliNoise
from opspread.circuits.noise.steps import NoisyCircuit
from opspread.circuits.template import IdealSampler, NoisySampler, Op, Placement, Sampler, Variant
from opspread.model.paulis import MATRICES


class EchoTemplate(EchoCircuit):
    def own_placement(self, lattice: Lattice) -> Placement | None:
        return place_without_swaps(self.circuit(), lattice)

    def ideal_sampler(self) -> IdealSampler | None:
        from opspread.circuits.echo.simulation.methods import ideal_sampler_of

        return ideal_sampler_of(self)

    def for_matrix_product(self, variant: Variant) -> QuantumCircuit:
        """Each gate of the model stays one matrix, and so costs one cut of its bond and not three."""
        assert variant.layer is not None
        [states], [flips] = variant.layer.rotations, variant.layer.flips
        gates = self.chains[variant.chain]

        def on(sites: Sequence[int], matrix: Complexes) -> Op:
            return Op(UnitaryGate(matrix, check_input=False), tuple(self.position[site] for site in reversed(sites)))

        ops = [on([site], PREPARATIONS[state]) for site, state in zip(self.active, states, strict=True)]
        if not variant.calibration:
            ops += [on(gate.sites, gate.matrix.conj().T) for gate in reversed(gates)]
            ops += [on([site], MATRICES[pauli]) for site, pauli in self.operator]
            ops += [on(gate.sites, gate.matrix) for gate in gates]
        ops += [
            on([site], PREPARATIONS[state].conj().T) for site, state in zip(self.active, states ^ flips, strict=True)
        ]
        return self.with_measurements(QuantumCircuit(self.size), ops, list(range(self.size)))

    def for_stim(self, noise: PauliNoise) -> Sampler:
        from opspread.circuits.echo.simulation.on_stim import sample_on_stim

        return partial(sample_on_stim, self, noise)

    def needs_no_state(self) -> bool:
        return self.is_clifford

    def noisy_sampler(self, noisy: NoisyCircuit) -> NoisySampler | None:
        from opspread.circuits.echo.simulation.methods import noisy_sampler_of

        return noisy_sampler_of(self, noisy)

    def noisy_sampler_memory(self, qubits: int) -> float:
        from opspread.circuits.echo.simulation.methods import memory_for_noise

        return memory_for_noise(qubits)
