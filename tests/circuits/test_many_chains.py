"""One circuit for several chains, and its folded versions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import transpile

from opspread import XXZ
from opspread.circuits.backends.rehearsal import fake_device
from opspread.circuits.bell.layers import draw_layers, meaning
from opspread.circuits.bell.template import BellTemplate
from opspread.circuits.folding import HALVES, folded
from opspread.circuits.layout.placement import place, two_qubit_gates
from opspread.model.problem import pose

from helpers.circuits import stepped, string_probabilities
from helpers.dense import COMPLEX, brickwork, pauli_sum

OPERATOR = pauli_sum(4, (0.7, "Z", 2), (-0.5, "XY", 2, 3))
LISTS = {
    "other angles": [XXZ.random(4, 3, delta=0.6, seed=1, realization=r) for r in range(3)],
    "other gates": [XXZ([0.3, 0, 0, 1], delta=0), COMPLEX + pauli_sum(4, (0.5, "YX", 1, 4)), brickwork(4, 1)],
}


def choi_of(models, time=2, operator=OPERATOR, dt=0.8):
    return BellTemplate.for_times([pose(model, [time], operator) for model in models], dt, 2)[0]


@pytest.mark.parametrize("name", LISTS)
@pytest.mark.parametrize("half", [None, 1])
def test_each_layer_samples_the_strings_of_its_own_chain(name, half):
    choi, layers = choi_of(LISTS[name]), draw_layers(4, 4, np.random.default_rng(1))
    circuit = choi.circuit()
    circuit = circuit if half is None else folded(circuit, choi, half)
    for layer, values in enumerate(choi.bindings(layers, calibration=False)):
        found = string_probabilities(circuit.assign_parameters(values), meaning(layers)[layer])
        assert_allclose(found, stepped(LISTS[name][layer % 3], 2, OPERATOR, 0.8, 2) ** 2, atol=1e-12)


@pytest.mark.parametrize("delta", [0, 1])
def test_a_hundred_chains_need_no_more_gates_than_one_and_no_more_parameters_at_late_times(delta):
    chains = [XXZ.random(5, 4, delta=delta, seed=1, realization=r) for r in range(100)]
    early, late, alone = (
        choi_of(chains, 4, "Z1", 0.5),
        choi_of(chains, 16, "Z1", 0.5),
        choi_of(chains[:1], 16, "Z1", 0.5),
    )
    assert two_qubit_gates(late.circuit()) == two_qubit_gates(alone.circuit())
    assert len(late.parameters) == len(early.parameters) < 1000


def test_a_chain_that_lacks_a_bond_adds_no_gates():
    whole = pauli_sum(4, *((0.3 * j, "XY", j, j + 1) for j in (1, 2, 3)), (0.4, "Z", 2))
    counts = [two_qubit_gates(choi_of(each).circuit()) for each in ([whole], [whole[[0, 1, 3]], whole])]
    assert counts[0] == counts[1]


@pytest.mark.parametrize("device", [None, "fake_boston"])
def test_the_two_halves_double_every_gate_before_the_layer_and_survive_the_transpiler(device):
    choi, layers = choi_of(LISTS["other angles"], operator="Z2"), draw_layers(1, 4, np.random.default_rng(1))
    plain = place(choi, fake_device(device).target) if device else choi.circuit()
    halves = [folded(plain, choi, half) for half in HALVES]
    added = sum(two_qubit_gates(half) - two_qubit_gates(plain) for half in halves)
    evolution = sum(len(op.qubits) == 2 for op in choi.evolution)
    assert added == 2 * (evolution + 4) if device is None else 2 * (evolution + 4) <= added < 2 * two_qubit_gates(plain)
    bound = [each.assign_parameters(choi.bindings(layers, calibration=False)[0]) for each in (plain, halves[0])]
    compiled = [transpile(each, basis_gates=["cz", "sx", "rz"], optimization_level=3) for each in bound]
    assert two_qubit_gates(compiled[1]) - two_qubit_gates(compiled[0]) >= added / 2 - 8
