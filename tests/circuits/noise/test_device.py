"""The circuit as it is sent: against what IBM's client builds, and against Aer's noise model and density matrix."""

import math
from collections import Counter
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit.circuit import Delay, Measure, Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate, XGate
from qiskit.quantum_info import Kraus
from qiskit.transpiler import InstructionProperties, QubitProperties, Target, TranspilerError
from qiskit_aer.noise import thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors
from qiskit_ibm_runtime.executor_sampler.prepare import prepare
from qiskit_ibm_runtime.options_models.sampler import SamplerOptions

from opspread import XXZ, InputError
from opspread.circuits.backends.rehearsal import fake_device
from opspread.circuits.bell.layers import draw_layers
from opspread.circuits.bell.noise import patterns
from opspread.circuits.bell.noise.dense import Dense
from opspread.circuits.bell.noise.factorised import Factorised
from opspread.circuits.folding import folded
from opspread.circuits.layout.native import instructions
from opspread.circuits.layout.placement import place, qubits_in_use, validate_decoupling
from opspread.circuits.noise.device import DeviceNoise, as_sent
from opspread.circuits.noise.sending import DRESSING, Gap

from helpers.dense import pauli_sum
from helpers.noisy import assert_drawn_from, batch_of, choi_of, on_aer, without_ladder, without_transpiler

PAIRS = [XXZ([0.9, -0.4]), XXZ([-1.3, 0.2])]
SQUARE = [(0, 1), (1, 2), (2, 3), (3, 0)]
COMB = [(0, 1), (3, 4), (1, 2), (2, 3)]  # The two sites' paths meet only through the spare qubit 2.


def poor_device(couplers, scale=1.0):
    """Every qubit and gate has its own errors, and relaxation makes up much of them."""
    rng, qubits = np.random.default_rng(5), range(np.max(couplers) + 1)
    times = [
        QubitProperties(t1=t1, t2=t1 * rng.uniform(0.5, 1.9)) for t1 in rng.uniform(3e-5, 9e-5, len(qubits)) / scale
    ]
    target = Target(num_qubits=len(qubits), dt=4e-9, qubit_properties=times)

    def add(gate, places, ticks, error):
        chosen = {
            each: InstructionProperties(4e-9 * rng.choice(ticks), error * rng.random() * scale) for each in places
        }
        target.add_instruction(gate, chosen)

    singles = [(qubit,) for qubit in qubits]
    add(CZGate(), [*couplers, *(pair[::-1] for pair in couplers)], [15, 17, 40], 0.01)
    for gate, ticks, error in (
        (SXGate(), 8, 2e-3),
        (XGate(), 8, 2e-3),
        (RZGate(Parameter("a")), 0, 0),
        (Measure(), 99, 0.1),
    ):
        add(gate, singles, [ticks], error)
    target.add_instruction(Delay(Parameter("t")), dict.fromkeys(singles))
    return target


@pytest.fixture
def on_two_paths(monkeypatch):
    without_transpiler(monkeypatch)


def by_client(circuit, target, values, *, twirl, decouple):
    """The item of the program that the client builds, with the options of `Account.send`."""
    options = SamplerOptions(
        twirling={"enable_gates": twirl, "num_randomizations": 1, "shots_per_randomization": 1},
        dynamical_decoupling={"enable": decouple, "sequence_type": "XpXm", "skip_reset_qubits": True},
    )
    return prepare([(circuit, values)], options, 1, backend=SimpleNamespace(target=target))[0].items[0]


def with_aers_noise(circuit, target):
    """A scheduled circuit, with Aer's own error after each gate and each delay."""
    errors = {(name, tuple(qubits)): error for name, qubits, error in basic_device_gate_errors(target=target)}
    channels, noisy = {}, circuit.copy_empty_like()
    for item, (name, qubits) in zip(circuit.data, instructions(circuit), strict=True):
        key = (name, qubits, *item.params * (name == "delay"))
        if name == "delay":
            known = target.qubit_properties[qubits[0]]
            errors[key] = thermal_relaxation_error(known.t1, known.t2, item.params[0] * target.dt)
        elif name != "barrier":
            noisy.append(item)
        if name != "measure" and errors.get(key) is not None:
            channels[key] = channels.get(key) or Kraus(errors[key]).to_instruction()
            noisy.append(channels[key], qubits)
    return noisy


def exact_methods(batch):
    return list(filter(None, [Dense(batch.circuit, [0, 1]), Factorised.of(batch.circuit, [0, 1])]))


def distributions(batch, method):
    return {(calibration, layer): chances for calibration, layer, chances in batch.distributions(method)}


@pytest.mark.parametrize(("device", "sites"), [("fake_berlin", 4), ("fake_boston", 4)])
@pytest.mark.parametrize("twirl", [False, True])
def test_the_added_gates_and_the_duration_are_the_clients(device, sites, twirl, on_two_paths):
    target, choi = fake_device(device).target, choi_of([XXZ.random(sites, 2, seed=1)], 2)
    plain = place(choi, target)
    for circuit in (plain, folded(plain, choi, 1)):
        sent = by_client(circuit, target, np.zeros(circuit.num_parameters), twirl=twirl, decouple=True).circuit
        expected = Counter(each for each in instructions(sent) if each[0] in ("sx", "x", "cz"))
        noise, found = DeviceNoise(target, twirl=twirl, decouple=True), Counter()
        for item in noise.timeline(circuit)[0]:
            if isinstance(item, Gap):
                found["x", (item.qubit,)] += 2 * noise.is_decoupled(item)
            elif item.name == DRESSING:
                found["sx", item.qubits] += 2
            elif item.name in ("sx", "x", "cz"):
                found[item.name, item.qubits] += 1
        assert +found == expected
        assert as_sent(circuit, choi, target, twirl=twirl, decouple=True).seconds == pytest.approx(
            sent.estimate_duration(target)
        )


@pytest.mark.parametrize("couplers", [SQUARE, COMB])
def test_without_twirling_the_outcomes_are_aers_for_the_clients_circuit(couplers, on_two_paths):
    target, choi = poor_device(couplers), choi_of(PAIRS, 2, "Y1")
    circuit, layers = folded(place(choi, target), choi, 0), draw_layers(2, 2, np.random.default_rng(1))
    values = choi.bindings(layers, calibration=False)[1]
    sent = by_client(circuit, target, values, twirl=False, decouple=True).circuit
    expected = on_aer(with_aers_noise(sent.assign_parameters(values), target))
    batch = batch_of(DeviceNoise(target, twirl=False, decouple=True).on(circuit)[0], choi, layers)
    for method in exact_methods(batch):
        assert_allclose(distributions(batch, method)[0, 1], expected, atol=1e-5)


def test_with_twirling_the_outcomes_are_aers_averaged_over_the_clients_twirls(on_two_paths):
    target, choi = poor_device(COMB), choi_of(PAIRS[:1], 1, "Y1")
    circuit, layers = place(choi, target), draw_layers(1, 2, np.random.default_rng(1))
    [values] = choi.bindings(layers, calibration=False)
    item = by_client(circuit, target, values, twirl=True, decouple=True)
    angles = item.samplex.sample(item.samplex_arguments, num_randomizations=8, rng=1)["parameter_values"]
    noisy = with_aers_noise(item.circuit, target)
    twirls = np.array([on_aer(noisy.assign_parameters(each)) for each in angles])
    batch = batch_of(DeviceNoise(target, twirl=True, decouple=True).on(circuit)[0], choi, layers)
    found = distributions(batch, Factorised.of(batch.circuit, [0, 1]))[0, 0]
    # What is left comes from where between a dressing's two SX, and on which side of it in a gap, relaxation acts.
    assert_allclose(found, twirls.mean(axis=0), atol=1e-3)
    bare = batch_of(DeviceNoise(target, twirl=False, decouple=True).on(circuit)[0], choi, layers)
    assert np.abs(distributions(bare, Dense(bare.circuit, [0, 1]))[0, 0] - found).max() > 0.02


@pytest.mark.parametrize("operator", ["Y2", pauli_sum(3, (0.7, "Z", 1), (-0.5, "XY", 1, 2))])
def test_all_methods_agree_where_routing_uses_spare_qubits(operator, on_two_paths, monkeypatch):
    target = poor_device([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (1, 7), (7, 5)], scale=0.4)
    choi, rng = (
        choi_of([XXZ.random(3, 2, seed=1, realization=r) for r in range(2)], 2, operator),
        np.random.default_rng(1),
    )
    circuit, layers = folded(place(choi, target), choi, 0), draw_layers(3, 3, rng)
    batch = batch_of(DeviceNoise(target, twirl=True, decouple=True).on(circuit)[0], choi, layers)
    assert batch.circuit.qubits > 6
    dense, factorised = (distributions(batch, method) for method in exact_methods(batch))
    assert_allclose([factorised[key] for key in dense], list(dense.values()), atol=2e-6)
    if operator != "Y2":
        assert batch.patterns() is None
        return
    for calibration in (0, 1):
        monkeypatch.setattr(patterns, "_LARGE", 64 * calibration)  # The signal is treated as a large one.
        monkeypatch.setattr(patterns, "_GATES_PER_PRODUCT", 2)
        for layer, outcomes in enumerate(
            batch.patterns().outcomes(calibration, np.array([0, 1, 0]), np.full(3, 30_000), rng)
        ):
            assert_drawn_from(outcomes, dense[calibration, layer])


def test_a_transpiler_that_mixes_the_halves_is_followed_exactly(monkeypatch):
    without_ladder(monkeypatch)
    target = poor_device([(0, 1), (0, 2), (0, 3)])  # A star has no two separate paths.
    choi, layers = choi_of(PAIRS, 2, "Y1"), draw_layers(2, 2, np.random.default_rng(1))
    circuit, values = place(choi, target), choi.bindings(layers, calibration=True)[1]
    values = {parameter: values[parameter.index] for parameter in circuit.parameters}
    sent = by_client(circuit, target, list(values.values()), twirl=False, decouple=True).circuit
    batch = batch_of(DeviceNoise(target, twirl=False, decouple=True).on(circuit)[0], choi, layers)
    method = batch.cheapest(10_000)
    assert isinstance(method, Dense)
    expected = on_aer(with_aers_noise(sent.assign_parameters(values), target))
    assert_allclose(distributions(batch, method)[1, 1], expected, atol=1e-5)


def test_the_error_free_share_counts_every_gate_gap_and_readout(on_two_paths):
    target, choi = poor_device(SQUARE), choi_of(PAIRS, 2)
    plain = place(choi, target)
    sent = by_client(plain, target, np.zeros(plain.num_parameters), twirl=True, decouple=True).circuit
    channels = [item.operation for item in with_aers_noise(sent, target).data if item.name == "kraus"]
    share = math.prod(sum(abs(np.trace(k) / len(k)) ** 2 for k in channel.params) for channel in channels)
    share *= math.prod(1 - target["measure"][(qubit,)].error for qubit in range(4))
    found = as_sent(plain, choi, target, twirl=True, decouple=True)
    assert found.error_free_share == pytest.approx(share, rel=2e-3)
    early = [
        -math.log(each.error_free_share) * each.share_before_readout
        for each in (
            found,
            *(as_sent(folded(plain, choi, half), choi, target, twirl=True, decouple=True) for half in (0, 1)),
        )
    ]
    assert early[1] + early[2] == pytest.approx(4 * early[0], rel=0.05)


@pytest.mark.parametrize(
    ("name", "qubit", "needed"), [("x", 4, True), ("sx", 4, False), ("sx", 0, True), ("measure", 1, True)]
)
def test_decoupling_is_refused_where_the_client_would_miss_a_duration(name, qubit, needed):
    target = poor_device([*SQUARE, (4, 5)])
    circuit = place(choi_of(PAIRS, 1), target)
    assert qubits_in_use(circuit) == [0, 1, 2, 3]
    target.update_instruction_properties(name, (qubit,), None)
    with pytest.raises(TranspilerError, match="Duration") if needed else nullcontext():
        by_client(circuit, target, np.zeros(circuit.num_parameters), twirl=True, decouple=True)
    with pytest.raises(InputError, match=f"no duration for {name}") if needed else nullcontext():
        validate_decoupling(circuit, target)
