"""A toy protocol, with one qubit a site and no shortcuts, passes through everything that serves the Bell protocol.

It applies O(t) to a state of the computational basis, and sees which sites flip. Averaged over those states, that
samples the Pauli strings of O(t) with every Z erased and every Y read as X.
"""

from functools import cached_property, partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import CXGate, RXGate, UGate
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

from opspread import XXZ, InputError
from opspread.circuits.bits import from_counts
from opspread.circuits.evolution import pattern_of
from opspread.circuits.light_cones import light_cones
from opspread.circuits.template import Layers, Op, Template
from opspread.experiment.backends import BackendOptions, resolve_backend
from opspread.experiment.design import Design
from opspread.experiment.export import export_design
from opspread.experiment.hardware.submit import SubmitOptions, submit_design
from opspread.experiment.protocols.protocol import Protocol, Unmitigated
from opspread.experiment.sampling import Sampling
from opspread.experiment.simulation import Simulation
from opspread.model.ensemble import pose_all
from opspread.shadows import comparison, estimates
from opspread.shadows.noise import mitigation
from opspread.shadows.snapshots import Snapshots

from helpers.circuits import measure_files, stepped
from helpers.dense import pauli_sum

CHAIN, SHOTS = XXZ([0.9, -0.4, 0.2], transverse=0.6), 2400


class ToyTemplate(Template):
    """O is X1. The parameters are its angle, those that prepare the state, and those that undo that."""

    registers = ("flipped",)

    @cached_property
    def parameters(self):
        return ParameterVector("turn", 1 + 2 * self.size)

    @property
    def first_readout_parameter(self):
        return 1 + self.size

    def circuit(self, *, whole_chain=False):
        slots, angles = pattern_of(self.chains)
        v = [Op(CXGate() if row is None else UGate(*angles[row, 0]), sites) for sites, row in slots]
        o, *turns = [Op(RXGate(angle), (max(k - 1, 0) % self.size,)) for k, angle in enumerate(self.parameters)]
        back = [Op(gate.inverse(), sites) for gate, sites in reversed(v)]
        ops = [*turns[: self.size], *back, o, *v, *turns[self.size :]]
        return self.with_measurements(QuantumCircuit(self.size), ops, range(self.size), whole_chain=whole_chain)

    def bindings(self, layers, *, calibration):
        return np.pi * np.hstack([np.full((len(layers), 1), 0 if calibration else 1), layers.flips, layers.flips])


class Toy(Protocol):
    name = "toy"
    registers = ToyTemplate.registers

    def templates(self, ensemble, dt, order):
        return [ToyTemplate(ensemble.sites, *cone) for cone in light_cones(ensemble.problems, dt, order)]

    def draw_layers(self, count, sites, rng, *, flip_readout, chains, copies):
        states = (rng.permutation(count)[:, None] >> np.arange(sites) & 1).astype(np.uint8)
        return Layers(np.zeros_like(states), states)

    def snapshots(self, readings, layers, active, sites, chains):
        return Snapshots(*readings, active, sites, chains)

    def estimate(self, signal, layers, *, noisy):
        return Unmitigated(estimates.estimate(signal, noisy=noisy), partial(comparison.shots_p_value, signal))

    def mitigate(self, shots, layers, *, noisy):
        return mitigation.mitigate(shots)


def posed(model=CHAIN, **settings):
    return pose_all(model, [2], "X1"), Sampling(protocol=Toy(), shots=SHOTS, dt=1, layers=8, seed=1, **settings)


def simulated(backend, noise=None, **settings):
    simulation = Simulation(*posed(**settings), resolve_backend(backend).simulator(BackendOptions(noise)))
    return simulation, simulation.measure(progress=False)


@pytest.fixture(scope="module")
def flip_rates():
    chances = stepped(CHAIN, 2, pauli_sum(3, (1, "X", 1)), 1, 2) ** 2
    rates = np.array([chances.take([1, 2], site).sum() for site in range(3)])
    assert abs(rates[0] - rates[2]) > 0.15  # so that a mirrored order shows
    return rates


def assert_flips(outcomes, rates):
    assert_allclose(outcomes.mean(axis=0), rates, atol=4 * np.sqrt(0.25 / SHOTS))


@pytest.mark.parametrize("backend", ["aer", "aer_mps", AerSimulator(coupling_map=[[0, 2], [2, 1]])], ids=str)
def test_every_kind_of_its_circuits_runs_without_noise(backend, flip_rates):
    [shots] = simulated(backend, mitigate="extrapolate")[1].values()
    assert_flips(shots.signal.paulis, flip_rates)
    assert_flips(shots.folded_signal.paulis, flip_rates)
    assert not shots.calibration.paulis.any()
    assert not shots.folded_calibration.paulis.any()


def test_it_runs_under_a_noise_model(flip_rates):
    noise = NoiseModel()
    noise.add_readout_error(ReadoutError([[0.8, 0.2], [0.2, 0.8]]), [2])
    [shots] = simulated("aer", noise)[1].values()
    misread = np.array([0, 0, 0.2])
    assert_flips(shots.calibration.paulis, misread)
    assert_flips(shots.signal.paulis, flip_rates + misread * (1 - 2 * flip_rates))


def test_its_shots_are_judged():
    period = QuantumCircuit(3)
    period.cx([0, 1], [1, 2])  # Two periods make X1 X3 of X1, which the toy measures in full.
    simulation, shots = simulated("aer", model=period)
    measurement = simulation.evaluate(shots, progress=False).measurement
    assert measurement.estimates.value.density.tolist() == [[1, 0, 1]]
    assert measurement.comparison.agrees
    other, other_shots = simulated("aer")
    with pytest.warns(UserWarning, match="continuous time"):
        assert not other.evaluate(other_shots, progress=False).measurement.comparison.agrees


def test_it_is_placed_and_priced_on_a_device_too_small_for_the_bell_protocol():
    design = Design.draw(*posed(mitigate="extrapolate"))
    quote = submit_design(design, resolve_backend("fake_manila"), None, SubmitOptions(dry_run=True))
    assert (quote.qubits.item(), quote.executions.item()) == (3, 4 * SHOTS)


def test_it_is_exported(tmp_path, flip_rates):
    files = export_design(Design.draw(*posed(mitigate=False)), tmp_path)
    counts = measure_files(files, shots=SHOTS // 8)
    assert_flips(np.concatenate([from_counts(each, bits_per_site=1) for each in counts.values()]), flip_rates)


def test_stim_refuses_it():
    with pytest.raises(InputError, match="does not run on stim"):
        simulated("stim")
