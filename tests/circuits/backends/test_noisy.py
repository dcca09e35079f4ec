"""A user's noise model, against Aer's density matrix."""

import warnings
from functools import reduce
from itertools import permutations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZXGate, get_standard_gate_name_mapping
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    ReadoutError,
    amplitude_damping_error,
    coherent_unitary_error,
    depolarizing_error,
    pauli_error,
)

from opspread import XXZ, AccuracyWarning, InputError, run
from opspread.circuits.backends.noisy import NoisySimulator
from opspread.circuits.bell.layers import draw_layers
from opspread.circuits.bell.noise.dense import Dense
from opspread.circuits.bell.noise.factorised import Factorised
from opspread.circuits.bell.noise.methods import Trajectories
from opspread.circuits.folding import folded
from opspread.circuits.layout.native import instructions
from opspread.circuits.noise.aer_model import ModelNoise
from opspread.circuits.template import Kind, ShotRequest

from helpers.dense import pauli_sum
from helpers.noisy import assert_drawn_from, batch_of, choi_of, on_aer

CHAINS = [XXZ.random(3, 2, delta=0.6, seed=1, realization=r) for r in range(2)]
PAIRS = [XXZ([0.9, -0.4]), XXZ([-1.3, 0.2])]
QUICK = {"shots": 72, "layers": 36, "mitigate": False, "reference": False, "seed": 1}
FAR = pauli_sum(3, (0.7, "XY", 1, 3), (0.5, "ZX", 1, 2), (-0.4, "Y", 2), (0.3, "YZ", 2, 3))
SUM = pauli_sum(3, (0.7, "Z", 1), (-0.5, "XY", 1, 2))


def lopsided(qubits, rng):
    labels = ["".join(letters) for letters in product("IXYZ", repeat=qubits)]
    chances = 0.04 * rng.dirichlet(np.full(len(labels) - 1, 0.3))
    return pauli_error(list(zip(labels, [1 - chances.sum(), *chances], strict=True)))


def model_of(kind, choi, entangler="cx", single="u"):
    """Different errors on each qubit, and on each pair that the circuit uses in each direction."""
    rng, model = np.random.default_rng(1), NoiseModel()
    circuit = choi.circuit()
    pairs = {frozenset(circuit.find_bit(q).index for q in item.qubits) for item in circuit.data if item.name == "cx"}
    for pair in sorted(each for both in pairs for each in permutations(both)):
        error = lopsided(2, rng)
        if kind == "any":
            error = amplitude_damping_error(0.05 * rng.random()).tensor(lopsided(1, rng))
            error = error.compose(coherent_unitary_error(RZXGate(0.2 * rng.random()).to_matrix()))
        model.add_quantum_error(error, entangler, pair)
    model.add_all_qubit_quantum_error(lopsided(1, rng), single)
    model.add_quantum_error(amplitude_damping_error(0.03) if kind == "any" else lopsided(1, rng), single, [1], False)
    return model


@pytest.mark.parametrize(
    ("models", "operator", "kind", "gates", "methods"),
    [
        (CHAINS, "Y2", "pauli", ("cx", "u"), 2),
        (CHAINS, SUM, "pauli", ("cx", "u"), 2),
        ([FAR], "X1", "pauli", ("cz", "sx"), 2),
        (CHAINS, SUM, "any", ("cx", "u"), 1),
        (PAIRS, "Z1", "any", ("ecr", "rx"), 1),
    ],
)
def test_the_exact_methods_match_aers_density_matrix(models, operator, kind, gates, methods):
    choi = choi_of(models, 2, operator)
    model, layers = model_of(kind, choi, *gates), draw_layers(3, choi.size, np.random.default_rng(2))
    simulator = NoisySimulator(model)
    circuit = folded(simulator.circuit(choi), choi, 1)
    assert set(gates) <= set(circuit.count_ops())
    batch = batch_of(simulator.with_noise(circuit), choi, layers)
    expected = {
        (calibration, layer): on_aer(
            circuit.assign_parameters(choi.bindings(layers, calibration=calibration)[layer]), model
        )
        for calibration, layer in ((0, 1), (0, 2), (1, 0))
    }
    exact = list(filter(None, [Dense(batch.circuit, [0, 1]), Factorised.of(batch.circuit, [0, 1])]))
    assert len(exact) >= methods
    for method in exact:
        found = {(calibration, layer): chances for calibration, layer, chances in batch.distributions(method)}
        for key, chances in expected.items():
            assert_allclose(found[key], chances, atol=2e-6)


def test_trajectories_follow_the_same_distribution():
    choi, rng = choi_of(PAIRS, 2, "Y1"), np.random.default_rng(3)
    model, layers = model_of("any", choi), draw_layers(2, 2, rng)
    simulator = NoisySimulator(model)
    circuit = simulator.circuit(choi)
    method = Trajectories(batch_of(simulator.with_noise(circuit), choi, layers).circuit)
    outcomes = method.outcomes(0, np.arange(2), np.array([1, 6000]), rng)[1]
    assert_drawn_from(outcomes, on_aer(circuit.assign_parameters(choi.bindings(layers, calibration=False)[1]), model))


def test_every_kind_and_layer_gets_its_own_circuit_and_misreading():
    choi, rng = choi_of(PAIRS, 2, "Y1"), np.random.default_rng(4)
    model, layers = model_of("pauli", choi), draw_layers(4, 2, rng)
    common, own = np.array([[0.99, 0.01], [0.1, 0.9]]), np.array([[0.8, 0.2], [0.03, 0.97]])
    model.add_all_qubit_readout_error(ReadoutError(common))
    model.add_readout_error(ReadoutError(own), [1], warnings=False)
    simulator, shots = NoisySimulator(model), [40_000, 40_001, 40_002, 40_003]
    kinds = [Kind(True, True), Kind(False, False), Kind(False, True), Kind(True, False)]
    for kind, readings in zip(kinds, simulator.sample(choi, ShotRequest(layers, shots, kinds, rng)), strict=True):
        assert np.bincount(readings.layers).tolist() == shots
        for layer in (1, 2):
            circuit = folded(simulator.circuit(choi), choi, layer // 2) if kind.folded else simulator.circuit(choi)
            chances = on_aer(
                circuit.assign_parameters(choi.bindings(layers, calibration=kind.calibration)[layer]), model
            )
            misread = chances @ reduce(np.kron, [common, own, common, common])
            assert_drawn_from(readings.outcomes[readings.layers == layer], misread)


def model_with(*errors):
    model = NoiseModel()
    for name, qubits in errors:
        error = depolarizing_error(0.01, len(qubits) if qubits else get_standard_gate_name_mapping()[name].num_qubits)
        model.add_quantum_error(error, name, qubits) if qubits else model.add_all_qubit_quantum_error(error, name)
    return model


def channels(*errors):
    simulator, choi = NoisySimulator(model_with(*errors)), choi_of(PAIRS, 1)
    assert simulator.complaint([choi]) is None
    return sum(hasattr(step, "matrix") for step in simulator.with_noise(simulator.circuit(choi)).steps)


def test_an_error_on_cz_meets_the_gate_in_either_direction():
    assert channels(("cz", [0, 1])) == channels(("cz", [1, 0])) == channels(("cx", [0, 1]), ("cx", [1, 0])) == 3


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ([("reset", None)], "No error of the noise model ever fires"),
        ([("u", None), ("cx", [0, 7])], r"errors on cx \[0, 7\] never fire.*ancillas on 2 to 3"),
        ([("cx", [0, 1])], r"cx \[1, 0\] are noiseless"),
    ],
)
def test_errors_that_never_fire_are_reported(errors, message):
    with pytest.warns(AccuracyWarning, match=message):
        run(PAIRS, [0, 1], dt=1, noise=model_with(*errors), **QUICK)


@pytest.mark.parametrize("errors", [[("cx", None)], [("cx", [1, 2]), ("cx", [2, 1])]])
@pytest.mark.parametrize("own_backend", [False, True])
def test_an_error_that_fires_only_at_later_times_is_not_reported(errors, own_backend):
    model = model_with(*errors)
    noise = {"backend": AerSimulator(noise_model=model)} if own_backend else {"noise": model}
    with warnings.catch_warnings():
        warnings.simplefilter("error", AccuracyWarning)
        run(CHAINS[0], [0, 0.2], dt=0.1, protocol="echo", **noise, **QUICK)
    with pytest.warns(AccuracyWarning, match="the shots are noiseless"):
        run(CHAINS[0], [0], protocol="echo", **noise, **QUICK)


def test_the_qubits_of_an_echo_are_the_reached_sites_of_each_time():
    model = NoiseModel()
    model.add_readout_error(ReadoutError([[0, 1], [1, 0]]), [0])
    period = QuantumCircuit(3)
    period.rzz(0.01, 1, 2)
    result = run(period, [0, 1], "X3", protocol="echo", noise=model, **QUICK)
    assert (result.density.sel(time=0).values[:2] == 0).all()
    assert (result.density.sel(time=1).values[:2] > 0.5).tolist() == [False, True]


@pytest.mark.parametrize("pair", ["cx", "cz", "ecr", "rzz", "rxx", "ryy", "rzx", "cy"])
def test_every_set_of_noisy_gates_expresses_the_circuit(pair):
    original = choi_of(PAIRS, 1).circuit()
    angles = dict(zip(original.parameters, np.random.default_rng(1).normal(size=original.num_parameters), strict=True))

    def unitary(circuit):
        return Operator(circuit.assign_parameters(angles, strict=False).remove_final_measurements(inplace=False))

    for singles in (["u"], ["u3"], ["sx"], ["p"], ["rx"], ["ry"], ["r"], ["h", "r"]):
        circuit = ModelNoise(model_with(*[(name, None) for name in (pair, *singles)])).compile(original)
        assert {name for name, qubits in instructions(circuit) if len(qubits) == 2} == {pair}
        assert unitary(circuit).equiv(unitary(original))


@pytest.mark.parametrize("protocol", ["bell", "echo"])
@pytest.mark.parametrize("gates", [("cy", "r"), ("cz", "ry")])
def test_a_run_takes_gates_that_qiskit_has_no_rule_for(gates, protocol):
    noise = model_with(*[(name, None) for name in gates])
    result = run(PAIRS[0], [1], dt=1, protocol=protocol, noise=noise, shots=7200, layers=36, seed=1)
    assert abs(result.length - result.reference_length) < 4 * result.length_error


def test_couplers_whose_gate_cannot_be_reached_are_refused_in_words():
    backend = AerSimulator(coupling_map=[[0, 1], [1, 0]], noise_model=model_with(("cy", None)))
    with pytest.raises(InputError, match="cannot compile the circuit to the gates"):
        run(PAIRS[0], [1], dt=1, protocol="echo", backend=backend, **QUICK)
