"""What layout, folding and the backends know of a protocol: its circuit of one time, as a `Template`.

A template has parameters, and a random layer fixes them. Several chains share one template, whose parameters then
also hold the angles in which they differ. Each layer belongs to one chain: they are dealt out to the chains in turn.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import CircuitInstruction, Instruction, ParameterVector

from opspread.base.arrays import Codes, Floats, Ints
from opspread.base.errors import InputError
from opspread.circuits.bits import Readings, in_layers
from opspread.model.gates import Gate

if TYPE_CHECKING:
    from opspread.circuits.layout.lattice import Lattice
    from opspread.circuits.noise.pauli import PauliNoise
    from opspread.circuits.noise.steps import NoisyCircuit


class Op(NamedTuple):
    gate: Instruction
    qubits: tuple[int, ...]


class Kind(NamedTuple):
    """A version of the circuit: with O or with the identity in its place, and as it is or with folded gates."""

    calibration: bool = False
    folded: bool = False


KINDS = (Kind(), Kind(calibration=True), Kind(folded=True), Kind(calibration=True, folded=True))


@dataclass(frozen=True)
class Layers:
    """The random settings of one time: a rotation and a Pauli flip for each (layer, site).

    The protocol says which rotations the numbers stand for, and where in its circuit they act. If it balances the
    layers against each other, only whole `blocks` of them are independent.
    """

    rotations: Codes
    flips: Codes
    blocks: Ints | None = None  # of each layer

    def __len__(self) -> int:
        return len(self.rotations)

    def only(self, layer: int) -> "Layers":
        return Layers(self.rotations[[layer]], self.flips[[layer]])

    def some(self, layers: Ints) -> "Layers":
        return Layers(self.rotations[layers], self.flips[layers], None if self.blocks is None else self.blocks[layers])


class ShotRequest(NamedTuple):
    """Independent shots of each kind of circuit, `shots[k]` of them with layer k."""

    layers: Layers
    shots: list[int]
    kinds: list[Kind]
    rng: np.random.Generator


class Variant(NamedTuple):
    """One circuit with nothing left open."""

    chain: int
    calibration: bool
    half: int | None = None  # which of the two folded circuits it is, if any
    layer: Layers | None = None  # a single layer; only a template's own `sample_ideal` leaves it out


class NoisyBatch(NamedTuple):
    """Some layers that run the same noisy circuit."""

    values: Floats  # (signal or calibration, layer, parameter)
    chains: Ints  # the chain of each layer
    shots: Ints  # for each layer
    calibrations: list[int]  # the kinds that are wanted: 0 for the signal, and 1 for the calibration


class Placement(NamedTuple):
    circuit: QuantumCircuit  # in the device's own gates
    needs_routing: bool  # If it does not, no other placement is tried.


Sampler = Callable[[ShotRequest], list[Readings]]
"""Gives the readings of each kind in a request."""


class IdealSampler(NamedTuple):
    sample: Sampler
    memory: float  # in bytes


Measure = Callable[[Variant, int], Codes]
"""Gives so many (shot, site) outcomes of a variant, in random order."""

NoisySampler = Callable[[NoisyBatch, np.random.Generator], list[Codes]]
"""Gives the (shot, site) outcomes as they are read, row after row, for each kind that the batch wants."""


@dataclass(frozen=True, eq=False)
class Template(ABC):
    """The circuit of one time. Only the `active` sites, which O reaches, take part."""

    sites: int
    active: list[int]
    chains: list[list[Gate]]  # the gates of the evolution V, for each chain

    registers: ClassVar[tuple[str, ...]]
    """The classical registers. Each has one bit, and one qubit, for each active site."""

    visibility: ClassVar[float] = 1.0
    """The chance that a Pauli on a site shows in a shot. It is 2/3 where a site is measured in a random basis."""

    @property
    @abstractmethod
    def parameters(self) -> ParameterVector:
        """All the parameters of the circuit. Those of the readout come last."""

    @property
    @abstractmethod
    def first_readout_parameter(self) -> int:
        """The index of the first parameter of the random gates that end the evolution and begin the readout."""

    @abstractmethod
    def circuit(self, *, whole_chain: bool = False) -> QuantumCircuit:
        """The circuit with its `parameters`. For `whole_chain`, see `with_measurements`."""

    @abstractmethod
    def bindings(self, layers: Layers, *, calibration: bool) -> Floats:
        """(layer, parameter) values, for O or for the identity in its place."""

    @property
    def size(self) -> int:
        return len(self.active)

    @property
    def bits_per_site(self) -> int:
        return len(self.registers)

    @property
    def qubits(self) -> int:
        return self.bits_per_site * self.size

    @cached_property
    def position(self) -> dict[int, int]:
        """The place of each active site among the active ones."""
        return {site: index for index, site in enumerate(self.active)}

    @cached_property
    def is_clifford(self) -> bool:
        return all(gate.clifford is not None for gates in self.chains for gate in gates)

    def describe_qubits(self) -> str:
        """Which qubit holds what, for a message about a noise model."""
        return f"the sites that the operator reaches on the qubits 0 to {self.qubits - 1}"

    def of_chain(self, chain: int) -> Self:
        """The circuit of one chain alone, on the same sites."""
        if len(self.chains) == 1:
            return self
        return replace(self, chains=[self.chains[chain]])

    def chain_of(self, layers: Ints) -> Ints:
        return layers % len(self.chains)

    def half_of(self, layers: Ints) -> Ints:
        """Which of the two folded circuits each layer runs. The layers of a chain alternate between them."""
        return layers // len(self.chains) % 2

    def with_measurements(
        self, circuit: QuantumCircuit, ops: list[Op], ends: list[int], *, whole_chain: bool = False
    ) -> QuantumCircuit:
        """Fill an empty circuit with `ops`, and measure each of our qubits where it `ends`.

        The classical registers have a bit for each active site, or for each site of the `whole_chain`.
        """
        qubits = circuit.qubits
        for gate, where in ops:
            instruction = CircuitInstruction(gate, [qubits[index] for index in where])
            circuit._append(instruction)  # Qiskit documents this as the quick way for instructions known to be sound.
        width = self.sites if whole_chain else self.size
        bits = self.active if whole_chain else range(self.size)
        for number, name in enumerate(self.registers):
            register = ClassicalRegister(width, name)
            circuit.add_register(register)
            for index, bit in enumerate(bits):
                circuit.measure(ends[number * self.size + index], register[bit])
        return circuit

    def sample_by_layer(self, request: ShotRequest, measure: Measure) -> list[Readings]:
        """The readings of each kind, with every layer run as a circuit of its own."""
        every_layer = np.arange(len(request.layers))
        chains = self.chain_of(every_layer).tolist()
        halves = self.half_of(every_layer).tolist()
        readings = []
        for kind in request.kinds:
            outcomes = []
            for layer, shots in enumerate(request.shots):
                half = halves[layer] if kind.folded else None
                variant = Variant(chains[layer], kind.calibration, half, request.layers.only(layer))
                outcomes.append(measure(variant, shots))
            readings.append(in_layers(outcomes))
        return readings

    # A protocol overrides the methods below where the shape of its circuit allows a shortcut.

    def sample_ideal(self, request: ShotRequest, measure: Measure) -> list[Readings]:
        """The readings of each kind, from a simulator without noise."""
        return self.sample_by_layer(request, measure)

    def ideal_sampler(self) -> IdealSampler | None:
        """A way to sample this circuit's exact state vectors that beats Aer, if there is room for it."""
        return None

    def for_statevector(self, variant: Variant) -> QuantumCircuit:
        """A variant for a simulator without noise, where folding changes nothing."""
        assert variant.layer is not None
        alone = self.of_chain(variant.chain)
        [values] = alone.bindings(variant.layer, calibration=variant.calibration)
        return alone.circuit().assign_parameters(values)

    def for_matrix_product(self, variant: Variant) -> QuantumCircuit:
        """As `for_statevector`, with the qubits in an order that keeps the bonds small."""
        return self.for_statevector(variant)

    def for_stim(self, noise: "PauliNoise") -> Sampler:
        """A sampler on stim. The gates of V are known to be Clifford gates."""
        raise InputError('This protocol does not run on stim. Use "aer" or "aer_mps".')

    def own_placement(self, lattice: "Lattice") -> Placement | None:
        """A placement on a device that may beat the one that Qiskit's transpiler finds."""
        return None

    def noisy_sampler(self, noisy: "NoisyCircuit") -> NoisySampler | None:
        """A way to sample this circuit under noise that may beat one state vector for each shot."""
        return None

    def needs_no_state(self) -> bool:
        """Whether the `noisy_sampler` takes this circuit at any width, if all its errors are Pauli errors."""
        return False

    def noisy_sampler_memory(self, qubits: int) -> float:
        """The bytes that the `noisy_sampler` would like to have, if the compiled circuit uses so many qubits."""
        return 0.0
