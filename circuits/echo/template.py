"""The echo together with its shortcuts, as layout and the backends get it.

The shortcuts import their simulators, and so are imported only when they are asked for.
"""

from functools import partial

from opspread.circuits.echo.circuit import EchoCircuit
from opspread.circuits.layout.embedding import place_without_swaps
from opspread.circuits.layout.lattice import Lattice
from opspread.circuits.noise.pauli import PauliNoise
from opspread.circuits.noise.steps import NoisyCircuit
from opspread.circuits.template import IdealSampler, NoisySampler, Placement, Sampler


class EchoTemplate(EchoCircuit):
    def own_placement(self, lattice: Lattice) -> Placement | None:
        return place_without_swaps(self.circuit(), lattice)

    def ideal_sampler(self) -> IdealSampler | None:
        from opspread.circuits.echo.simulation.methods import ideal_sampler_of

        return ideal_sampler_of(self)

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
