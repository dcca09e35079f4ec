"""The echo's own kernels, against Aer's density matrix and Qiskit's state vector."""

from itertools import permutations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import RZXGate
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    ReadoutError,
    amplitude_damping_error,
    coherent_unitary_error,
    pauli_error,
    reset_error,
)

from opspread import XXZ, AccuracyWarning, run
from opspread.circuits.backends import aer
from opspread.circuits.backends.noisy import NoisySimulator
from opspread.circuits.echo.layers import draw_layers
from opspread.circuits.echo.simulation import methods
from opspread.circuits.echo.simulation.kernels.pauli_vectors import PauliVectors
from opspread.circuits.echo.simulation.kernels.state_vectors import StateVectors
from opspread.circuits.echo.simulation.program import program_of
from opspread.circuits.echo.template import EchoTemplate
from opspread.circuits.folding import folded
from opspread.circuits.noise.aer_model import ModelNoise
from opspread.circuits.template import KINDS, ShotRequest
from opspread.model.problem import pose

from helpers.dense import pauli_sum
from helpers.noisy import assert_bits_follow

CHAINS = [XXZ.random(3, 2, delta=0.6, seed=1, realization=r) for r in range(3)]
FAR = pauli_sum(4, (0.7, "XY", 1, 4), (0.5, "ZX", 1, 2), (-0.4, "Y", 2), (0.3, "YZ", 2, 3))


def echo_of(models, operator, time=1.5):
    [echo] = EchoTemplate.for_times([pose(model, [time], operator) for model in models], 0.75, 2)
    return echo


def lopsided(qubits, rng):
    labels = ["".join(letters) for letters in product("IXYZ", repeat=qubits)]
    chances = 0.02 * rng.dirichlet(np.full(len(labels) - 1, 0.3))
    return pauli_error(list(zip(labels, [1 - chances.sum(), *chances], strict=True)))


def model_of(entangler, single):
    """Damping, coherent and Pauli errors, different on each pair and in each direction."""
    rng, model = np.random.default_rng(1), NoiseModel()
    for pair in permutations(range(4), 2):
        error = amplitude_damping_error(0.08 * rng.random()).tensor(lopsided(1, rng))
        error = error.compose(coherent_unitary_error(RZXGate(0.2 * rng.random()).to_matrix()))
        model.add_quantum_error(error, entangler, pair)
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.004), single)
    return model


def on_aer(circuit, model):
    """The chance of each outcome, with the first bit as the lowest."""
    measures = [item for item in circuit.data if item.name == "measure"]
    measures.sort(key=lambda item: circuit.find_bit(item.clbits[0]).index)
    bare = circuit.remove_final_measurements(inplace=False)
    bare.save_probabilities([item.qubits[0] for item in measures])
    return AerSimulator(method="density_matrix", noise_model=model).run(bare).result().data()["probabilities"]


def check_both_kernels(circuit, model, values, rows):
    program = program_of(ModelNoise(model).on(circuit), values.shape[-1])
    exact = PauliVectors(program).distributions(values)
    shots = np.ones(values.shape[1], int)
    shots[rows] = 20_000
    drawn = StateVectors(program).sample(values, shots, np.random.default_rng(3))
    for kind, row in product(range(len(values)), rows):
        expected = on_aer(circuit.assign_parameters(values[kind, row]), model)
        assert_allclose(exact[kind, row], expected, atol=3e-6)
        assert_bits_follow(drawn[kind, np.repeat(np.arange(len(shots)), shots) == row], expected)


@pytest.mark.filterwarnings("ignore:The noise model's errors")
@pytest.mark.parametrize(
    ("models", "operator", "gates", "half"),
    [
        (CHAINS, "Y2", ("cx", "u"), None),
        (CHAINS, "X1 Z3", ("ecr", "sx"), 1),
        ([FAR], "X1", ("cx", "rx"), 0),
        ([FAR], "Z2", ("cz", "r"), None),
        (CHAINS, "Z1", ("rxx", "u2"), None),
    ],
)
def test_both_kernels_match_aers_density_matrix(models, operator, gates, half):
    echo, model = echo_of(models, operator), model_of(*gates)
    circuit = NoisySimulator(model).circuit(echo)
    if half is not None:
        circuit = folded(circuit, echo, half)
    layers = draw_layers(21, echo.size, np.random.default_rng(2), chains=len(models))
    values = np.array([echo.bindings(layers, calibration=each) for each in (False, True)])
    check_both_kernels(circuit, model, values, rows=[1, 20])


def test_spare_qubits_lone_qubits_and_certain_jumps():
    angles, circuit = ParameterVector("angle", 3), QuantumCircuit(6, 3)
    circuit.u(*angles, 4)
    circuit.ry(0.3 - 2 * angles[1], 1)
    circuit.cx(4, 0)
    circuit.sx(0)
    circuit.cx(0, 3)
    circuit.h(0)
    circuit.cx(3, 0)
    circuit.rx(angles[2], 3)
    circuit.measure([3, 1, 4], [0, 1, 2])
    model = NoiseModel()
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.6), ["sx", "ry"])
    model.add_all_qubit_quantum_error(reset_error(1.0), "h")
    check_both_kernels(circuit, model, np.random.default_rng(0).uniform(0, 6, (1, 2, 3)), rows=[0, 1])


@pytest.mark.filterwarnings("ignore:The noise model's errors")
@pytest.mark.parametrize("method", [PauliVectors, StateVectors])
def test_every_kind_and_layer_gets_its_own_circuit_and_misreading(method, monkeypatch):
    monkeypatch.setattr(methods, "cheaper_method", lambda *_: method)
    echo, model, rng = echo_of(CHAINS, "Y2"), model_of("cx", "u"), np.random.default_rng(4)
    readouts = [np.array([[1 - up, up], [down, 1 - down]]) for up, down in [(0.01, 0.1), (0.2, 0.03), (0, 0.05)]]
    for qubit, readout in enumerate(readouts):
        model.add_readout_error(ReadoutError(readout), [qubit])
    simulator, layers = NoisySimulator(model), draw_layers(12, 3, rng, chains=3)
    shots = [3, 1, 10_000, 2, 10_001, *[5] * 7]
    for kind, readings in zip(KINDS, simulator.sample(echo, ShotRequest(layers, shots, list(KINDS), rng)), strict=True):
        assert np.bincount(readings.layers).tolist() == shots
        for layer in (2, 4):
            circuit = folded(simulator.circuit(echo), echo, layer // 3) if kind.folded else simulator.circuit(echo)
            bound = circuit.assign_parameters(echo.bindings(layers, calibration=kind.calibration)[layer])
            misread = on_aer(bound, model) @ np.kron(readouts[2], np.kron(readouts[1], readouts[0]))
            assert_bits_follow(readings.outcomes[readings.layers == layer], misread)


@pytest.mark.parametrize(
    ("models", "operator"), [(CHAINS, "Y2"), ([FAR], "X1 Y3"), ([pauli_sum(1, (1, "Y", 1))], "Z1")]
)
@pytest.mark.parametrize("has_room", [True, False])
def test_shots_without_noise_follow_the_state_vector(models, operator, has_room, monkeypatch):
    monkeypatch.setattr(methods, "has_room", lambda _: has_room)
    echo, rng = echo_of(models, operator), np.random.default_rng(5)
    layers, shots = draw_layers(18, echo.size, rng, chains=len(models)), [4000] * 18
    for kind, readings in zip(
        KINDS, aer.Statevector().sample(echo, ShotRequest(layers, shots, KINDS[:2], rng)), strict=False
    ):
        for layer, values in enumerate(echo.bindings(layers, calibration=kind.calibration)):
            bare = echo.circuit().assign_parameters(values).remove_final_measurements(inplace=False)
            assert_bits_follow(readings.outcomes[readings.layers == layer], Statevector(bare).probabilities())


def test_aers_mps_follows_the_state_vector():
    echo, rng = echo_of([FAR, 0.5 * FAR], "X1 Y3"), np.random.default_rng(6)
    layers = draw_layers(4, echo.size, rng, chains=2)
    simulator = aer.MatrixProduct(None)
    both = simulator.sample(echo, ShotRequest(layers, [1500] * 4, list(KINDS[:2]), rng))
    assert simulator.discarded < 1e-12
    for calibration, readings in enumerate(both):
        for layer, values in enumerate(echo.bindings(layers, calibration=bool(calibration))):
            bare = echo.circuit().assign_parameters(values).remove_final_measurements(inplace=False)
            assert_bits_follow(readings.outcomes[readings.layers == layer], Statevector(bare).probabilities())


def test_aers_mps_takes_few_states_and_reports_its_loss():
    options = {"protocol": "echo", "backend": "aer_mps", "dt": 1, "shots": 1000, "seed": 1, "reference": False}
    with pytest.warns(AccuracyWarning, match="discarded a weight"):
        result = run(CHAINS[0], [2], max_bond=1, **options)
    assert result.attrs["layers"] == 192
    assert result.discarded_weight > 0.01


@pytest.mark.parametrize(("backend", "is_costly"), [("aer", False), (AerSimulator(), True)])
def test_a_users_backend_gets_fewer_states_than_the_kernel(backend, is_costly):
    result = run(CHAINS[0], [1], protocol="echo", backend=backend, dt=1, shots=2000, seed=1, reference=False)
    assert result.attrs["layers"] >= 192
    assert (result.attrs["layers"] == 192) == is_costly
