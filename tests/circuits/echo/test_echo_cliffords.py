"""Clifford echoes at any width, against the exact Pauli vectors and against Aer's density matrix."""

from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Clifford, DensityMatrix, Pauli, SuperOp, random_clifford
from qiskit_aer.noise import depolarizing_error

from opspread import InputError, PauliNoise, run
from opspread.circuits.backends.rehearsal import DeviceSimulator, fake_device
from opspread.circuits.backends.stim import Stim
from opspread.circuits.echo.layers import PREPARATIONS, draw_layers
from opspread.circuits.echo.simulation import methods
from opspread.circuits.echo.simulation.kernels.pauli_vectors import PauliVectors
from opspread.circuits.echo.simulation.program import program_of
from opspread.circuits.echo.template import EchoTemplate
from opspread.circuits.folding import folded, is_folded
from opspread.circuits.noise.excess import Excess
from opspread.circuits.template import KINDS, ShotRequest
from opspread.model.paulis import MATRICES
from opspread.model.problem import pose

from helpers.lattices import kicked_ising
from helpers.noisy import assert_bits_follow

LINE = [(0, 1), (2, 3), (1, 2)]
TANGLE = [(0, 1), (2, 3), (1, 2), (0, 2), (1, 3), (0, 3)]


def random_period(bonds, seed):
    period = QuantumCircuit(4)
    for number, bond in enumerate(bonds):
        period.append(UnitaryGate(random_clifford(2, seed=100 * seed + number).to_matrix()), bond)
    return period


def echo_of(periods, time, operator):
    return EchoTemplate.for_times([pose(period, [time], operator) for period in periods], 1, 2)[0]


@pytest.mark.parametrize(
    ("periods", "device"),
    [
        ([random_period(LINE, 1), random_period(LINE, 2)], "fake_kingston"),
        ([random_period(TANGLE, 3)], "fake_kingston"),
        ([kicked_ising(TANGLE, np.pi / 2, np.pi / 2)], "fake_manila"),
    ],
)
def test_frames_match_the_exact_simulation(periods, device, monkeypatch):
    monkeypatch.setattr(methods, "_MOST_PAULI_QUBITS", 0)
    monkeypatch.setattr(methods, "StateVectors", None)  # Only the frames are left.
    echo, rng = echo_of(periods, 2, "Y2 X3"), np.random.default_rng(1)
    simulator = DeviceSimulator(fake_device(device), excess=Excess(1, 0.8, 3))
    layers = draw_layers(8, echo.size, rng, chains=len(periods))
    readings = simulator.sample(echo, ShotRequest(layers, [10_000] * 8, list(KINDS), rng))
    for kind, half in product(KINDS, (0, 1)):
        circuit = folded(simulator.circuit(echo), echo, half) if kind.folded else simulator.circuit(echo)
        program = program_of(simulator.with_noise(circuit), len(echo.parameters))
        [exact] = PauliVectors(program).distributions(echo.bindings(layers, calibration=kind.calibration)[None])
        misreading = np.ones((1, 1))
        for up, down in program.misreading:
            misreading = np.kron([[1 - up, up], [down, 1 - down]], misreading)
        outcomes, layer_of_shot = readings[KINDS.index(kind)]
        for layer in np.flatnonzero(echo.half_of(np.arange(8)) == half):
            assert_bits_follow(outcomes[layer_of_shot == layer], exact[layer] @ misreading)


def by_density_matrix(echo, noise, layers, layer, kind):
    """The chances of the bits, with depolarising after every gate of the model, of the state and of O."""
    gates = [(gate.matrix, [echo.position[site] for site in gate.sites]) for gate in echo.chains[layer % 2]]
    states, flips = layers.rotations[layer], layers.flips[layer]
    steps = [(PREPARATIONS[state], [qubit]) for qubit, state in enumerate(states)]
    steps += [(matrix.conj().T, qubits) for matrix, qubits in gates[::-1]]
    steps += [(MATRICES[0 if kind.calibration else pauli], [echo.position[site]]) for site, pauli in echo.operator]
    steps += gates + [(PREPARATIONS[state].conj().T, [qubit]) for qubit, state in enumerate(states ^ flips)]
    folds = iter(is_folded([qubits for _, qubits in steps if len(qubits) == 2], layer // 2 % 2))
    errors = {
        1: SuperOp(depolarizing_error(noise.one_qubit * 4 / 3, 1)),
        2: SuperOp(depolarizing_error(noise.two_qubit * 16 / 15, 2)),
    }
    density = DensityMatrix.from_label("0" * echo.size)
    for matrix, qubits in steps:
        is_tripled = len(qubits) == 2 and next(folds) and kind.folded
        for each in [matrix, matrix.conj().T, matrix] if is_tripled else [matrix]:
            density = density.evolve(each, qubits[::-1]).evolve(errors[len(qubits)], qubits)
    for qubit in range(echo.size):
        density = (1 - noise.readout) * density + noise.readout * density.evolve(MATRICES[1], [qubit])
    return density.probabilities()


@pytest.mark.parametrize("noise", [PauliNoise(), PauliNoise(one_qubit=0.01, two_qubit=0.02, readout=0.03)])
def test_stim_matches_the_density_matrix(noise):
    echo, rng = echo_of([random_period(LINE, 4), random_period(LINE, 5)], 2, "Y2 X3"), np.random.default_rng(2)
    layers = draw_layers(4, echo.size, rng, chains=2)
    readings = Stim(noise).sample(echo, ShotRequest(layers, [20_000] * 4, list(KINDS), rng))
    for (kind, (outcomes, layer_of_shot)), layer in product(zip(KINDS, readings, strict=True), range(4)):
        assert_bits_follow(outcomes[layer_of_shot == layer], by_density_matrix(echo, noise, layers, layer, kind))


WIDE = kicked_ising([(site, site + 1) for site in range(39)], np.pi / 2, np.pi / 2)
EVERYWHERE = " ".join(f"Z{site}" for site in range(2, 41, 3))


def test_a_wide_clifford_circuit_rehearses_on_a_device():
    result = run(WIDE, [2], EVERYWHERE, protocol="echo", backend="fake_kingston", shots=6000, seed=1, reference=False)
    string = Pauli("".join("Z" if site % 3 == 2 else "I" for site in range(40, 0, -1)))
    string = string.evolve(Clifford(WIDE.compose(WIDE)), frame="h")
    expected = string.x | string.z
    assert expected.sum() > 32
    assert (abs(result.density[0] - expected) < 5 * result.density_error[0] + 1e-9).all()
    assert (result.raw_density[0] != result.density[0]).sum() > 32


def test_a_deep_circuit_stays_a_clifford_circuit():
    result = run(WIDE, [30], "Z1", protocol="echo", backend="fake_kingston", shots=72, mitigate=False, reference=False)
    assert result.mass > 10


def test_a_wide_clifford_circuit_needs_pauli_errors():
    with pytest.raises(InputError, match="Leave twirling on"):
        run(WIDE, [2], EVERYWHERE, protocol="echo", backend="fake_kingston", twirl=False, reference=False)
