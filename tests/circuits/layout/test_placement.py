"""Circuits on devices: still the same circuit, on working couplers, with little routing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit, transpile

from opspread import XXZ, InputError
from opspread.circuits.backends.rehearsal import fake_device
from opspread.circuits.bell.layers import draw_layers, meaning
from opspread.circuits.bell.template import BellTemplate
from opspread.circuits.layout.native import instructions
from opspread.circuits.layout.placement import place, two_qubit_gates, validate
from opspread.model.problem import pose

from helpers.circuits import stepped, string_probabilities
from helpers.dense import CASES, CHAIN
from helpers.noisy import without_transpiler


def choi_of(model, time, operator=None, dt=0.5):
    problem = pose(model, [time], operator)
    return BellTemplate.for_times([problem], dt, 2)[0]


def routing(choi, target):
    return two_qubit_gates(place(choi, target)) - two_qubit_gates(choi.circuit())


@pytest.mark.parametrize("device", ["fake_berlin", "fake_boston", "fake_guadalupe"])
@pytest.mark.parametrize("name", ["transverse", "complex, sum", "circuit"])
def test_a_placed_circuit_samples_the_same_strings(device, name, monkeypatch):
    model, operator, _ = CASES[name]
    if name != "circuit":  # which has long-range gates
        without_transpiler(monkeypatch)
    choi, target = choi_of(model, 2, operator, dt=1), fake_device(device).target
    circuit, layers = place(choi, target), draw_layers(1, choi.size, np.random.default_rng(2))
    validate(circuit, target)
    bound = circuit.assign_parameters(choi.bindings(layers, calibration=False)[0])
    expected = stepped(model, 2, operator, 1, 2) ** 2
    assert_allclose(string_probabilities(bound, meaning(layers)[0]), expected, atol=1e-7)


@pytest.mark.parametrize("sites", [6, 12])
def test_a_square_lattice_needs_no_swaps_and_avoids_dead_couplers(sites):
    target, choi = fake_device("fake_berlin").target, choi_of(XXZ.random(sites, 2, seed=1), 3)
    assert choi.size == sites
    assert routing(choi, target) == 0
    assert max(target[name][where].error for name, where in instructions(place(choi, target))) < 0.3


def test_routing_on_heavy_hex_does_not_grow_with_the_steps():
    target, chain = fake_device("fake_boston").target, XXZ.random(12, 2, seed=1)
    few, many = choi_of(chain, 3), choi_of(chain, 12)
    assert few.size == many.size == 12
    early, late = routing(few, target), routing(many, target)
    assert early < 16 * 12
    assert late <= 1.1 * early  # better qubits may lie further apart
    stock = transpile(many.circuit(), target=target, optimization_level=3, seed_transpiler=1)
    assert two_qubit_gates(many.circuit()) + late < two_qubit_gates(stock)


def test_a_device_too_small_and_a_foreign_gate_are_refused():
    target = fake_device("fake_manila").target
    with pytest.raises(InputError, match="needs 10 qubits"):
        place(choi_of(CHAIN, 3), target)
    circuit = QuantumCircuit(5)
    circuit.cx(0, 4)
    with pytest.raises(InputError, match=r"no cx on the qubits \(0, 4\)"):
        validate(circuit, target)
