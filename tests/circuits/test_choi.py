"""The circuits against dense matrices, down to each Pauli string's probability."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, random_unitary
from scipy.linalg import expm

import opspread
from opspread import MPS, XXZ, choi_circuit
from opspread.circuits.bell.layers import CLIFFORDS, draw_layers, meaning
from opspread.circuits.bell.template import BellTemplate
from opspread.circuits.synthesis import synthesise
from opspread.model.problem import pose

from helpers import dense
from helpers.circuits import stepped, string_probabilities
from helpers.dense import CASES, CHAIN, COMPLEX, pauli_sum

PERIOD = dense.brickwork(3, seed=5)  # It makes the signs of an operator's strings show.


@pytest.mark.parametrize("name", CASES)
def test_the_circuit_samples_the_true_strings(name):
    model, operator, _ = CASES[name]
    circuit = choi_circuit(model, 2, operator, dt=0.22, order=4)
    assert_allclose(string_probabilities(circuit), dense.amplitudes(model, 2, operator) ** 2, atol=2e-5)


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("name", ["complex, sum", "long range", "transverse"])
def test_circuit_and_mps_follow_the_same_gates(name, order):
    model, operator, _ = CASES[name]
    state = opspread.operator_mps(model, 1.7, operator, method=MPS(dt=0.8, order=order, cutoff=0)).to_dense().ravel()
    assert_allclose(state, stepped(model, 1.7, operator, 0.8, order).ravel(), atol=1e-12)
    assert_allclose(
        string_probabilities(choi_circuit(model, 1.7, operator, dt=0.8, order=order)).ravel(), state**2, atol=1e-12
    )


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("name", ["complex, sum", "long range", "xxz"])
def test_the_error_falls_with_the_stated_order(name, order):
    model, operator, _ = CASES[name]
    exact = dense.amplitudes(model, 1.2, operator)
    coarse, fine = (np.linalg.norm(stepped(model, 1.2, operator, dt, order) - exact) for dt in (0.2, 0.1))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


@given(st.dictionaries(st.text("IXYZ", min_size=3, max_size=3), st.sampled_from([-2, -0.3, 0.5, 1.1]), min_size=1))
def test_any_sum_of_strings_is_prepared_with_its_signs(terms):
    operator = pauli_sum(3, *((value, letters, 1, 2, 3) for letters, value in terms.items()))
    operator += pauli_sum(3, (0.37, "Y", 2))  # reaches every site
    probabilities = string_probabilities(choi_circuit(PERIOD, 1, operator))
    expected = dense.amplitudes(PERIOD, 1, operator) ** 2
    assert_allclose(probabilities, expected, atol=1e-12)


def test_random_layers_are_undone_and_the_calibration_reads_identities():
    model, operator, _ = CASES["complex, sum"]
    problem = pose(model, [1.0], operator)
    [choi] = BellTemplate.for_times([problem], 0.5, 2)
    circuit, layers = choi.circuit(), draw_layers(24, 4, np.random.default_rng(1))
    assert sum(abs(np.vdot(a, b)) > 1.99 for a in CLIFFORDS for b in CLIFFORDS) == 24  # all different
    assert len(np.unique(layers.rotations[:, 0])) == 24
    for calibration, expected in ((False, stepped(model, 1.0, operator, 0.5, 2) ** 2), (True, np.eye(256)[0])):
        for values, table in zip(choi.bindings(layers, calibration=calibration), meaning(layers), strict=True):
            assert_allclose(
                string_probabilities(circuit.assign_parameters(values), table).ravel(), expected.ravel(), atol=1e-12
            )


@given(st.tuples(*[st.sampled_from([0, 1e-9, 1e-5, 0.3, np.pi / 4, np.pi / 2, -1.1])] * 3), st.integers(0, 99))
def test_synthesis_is_exact_even_for_tiny_and_special_angles(angles, seed):
    core = expm(1j * sum(angle * np.kron(pauli, pauli) for angle, pauli in zip(angles, dense.PAULIS[1:], strict=True)))
    matrix = np.kron(random_unitary(2, seed).data, random_unitary(2, seed + 1).data) @ core
    circuit = QuantumCircuit(2)
    for sites, step in synthesise((0, 1), matrix[None]):
        circuit.cx(*sites) if step is None else circuit.unitary(step[0], sites)
    built = Operator(circuit.reverse_bits()).data
    assert_allclose(built * np.vdot(built, matrix) / 4, matrix, atol=1e-11)


@pytest.mark.parametrize(("delta", "per_bond"), [(0.7, 3), (0, 2)])
def test_gate_counts(delta, per_bond):
    chain, steps = XXZ(CHAIN.fields[:4], delta=delta), 5
    circuit = choi_circuit(chain, 0.5 * steps, "Z2 Z3", dt=0.5)
    bonds = 2 * (steps + 1) + steps  # the half steps on the outer bonds merge
    assert circuit.count_ops()["cx"] == 2 * per_bond * bonds + 2 * 4


def test_sites_outside_the_light_cone_are_left_out():
    circuit = choi_circuit(XXZ.random(2100, 1, seed=1), 0.25, "Z1000")
    assert (circuit.num_qubits, circuit.num_clbits) == (12, 4200)
    assert choi_circuit(COMPLEX, 0, "Y3").num_qubits == 2
