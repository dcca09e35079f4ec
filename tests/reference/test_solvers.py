"""Every solver against dense matrices and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit

import opspread
from opspread import ED, MPS, XXZ, AccuracyWarning, InputError, LBit, solve

from helpers import dense
from helpers.dense import CASES, CHAIN, pauli_sum

TIMES = [2, 0, 1, 2]
ENGINE_CASES = [(name, engine) for name, case in CASES.items() for engine in case[2].split()]


def assert_matches_dense(result, model, operator, atol, skip=()):
    initial = dense.amplitudes(model, 0, operator)
    for index, time in enumerate(result.time.values):
        expected = dense.observables(dense.amplitudes(model, time, operator), initial)
        for name in set(expected).intersection(result.data_vars).difference(skip):
            assert_allclose(result[name][index], expected[name], atol=atol, rtol=0, err_msg=f"{name}, t = {time}")


@pytest.mark.parametrize("name", CASES)
def test_ed_gives_every_observable(name):
    model, operator, _ = CASES[name]
    result = solve(model, TIMES, operator, method=ED(), observables="all")
    assert len(result.drop_vars(["chain_id", "setup_id"]).data_vars) == 12
    assert_matches_dense(result, model, operator, atol=1e-11)


@pytest.mark.parametrize(("name", "engine"), ENGINE_CASES)
def test_mps_gives_every_observable(name, engine):
    model, operator, _ = CASES[name]
    result = solve(model, TIMES, operator, method=MPS(engine=engine, dt=0.15, cutoff=1e-13), observables="all")
    assert result.attrs["engine"] == engine
    assert list(result.otoc.pauli) == ["X", "Y", "Z"]
    assert "p_left" in result
    assert_matches_dense(result, model, operator, atol=2e-6, skip=["magic"])
    magic = dense.observables(dense.amplitudes(model, 2, operator))["magic"]
    assert abs(result.magic[0] - magic) < 4 * result.magic_error[0] + 1e-6 < 0.1


@pytest.mark.parametrize(("name", "engine"), ENGINE_CASES)
def test_mps_has_every_amplitude_with_its_sign(name, engine):
    model, operator, _ = CASES[name]
    state = opspread.operator_mps(model, 1, operator, method=MPS(engine=engine, dt=0.13, cutoff=0))
    assert_allclose(state.to_dense().ravel(), dense.amplitudes(model, 1, operator).ravel(), atol=1e-6)


def test_sampled_strings_follow_their_probabilities():
    model, operator, _ = CASES["complex, sum"]
    shots = 40_000
    strings = opspread.sample_strings(model, 1.5, operator, shots=shots, seed=1)
    counts = np.bincount(strings @ 4 ** np.arange(3, -1, -1), minlength=256)
    expected = shots * dense.amplitudes(model, 1.5, operator).ravel() ** 2
    assert (np.abs(counts - expected) < 5 * np.sqrt(expected) + 1).all()


@pytest.mark.parametrize(("transverse", "operator"), [(0, "Z4"), (0, "X2 + 0.5 Z9"), (0.4, "Y5")])
def test_compiled_ed_matches_its_plain_twin(transverse, operator, monkeypatch):
    chain = XXZ.random(9, 1.5, transverse=transverse, seed=3)
    compiled = solve(chain, [3.0], operator, method=ED(), observables="density p_width")
    monkeypatch.setattr("opspread.reference.exact.sectors._WORTH_COMPILING", 99)
    plain = solve(chain, [3.0], operator, method=ED(), observables="density p_width")
    for name in plain.data_vars:
        assert_allclose(compiled[name], plain[name], atol=1e-13)


@pytest.mark.parametrize("method", [ED(), MPS()])
def test_known_answers(method):
    operator = f"{0.5**0.5} Z2 + {0.3**0.5} X2 X3 + {0.2**0.5} Y1 Z2 X3"
    start = solve(CHAIN, [0], operator, method=method)
    assert_allclose(start.p_length[0], [0, 0, 0.5, 0.5, 0, 0], atol=1e-14)
    assert_allclose(start.p_mass[0], [0, 0.5, 0.3, 0.2, 0, 0], atol=1e-14)
    identity = solve(CHAIN, [1.5], "I", method=method)
    assert_allclose(identity.p_length[0], [1, 0, 0, 0, 0, 0], atol=1e-14)


def test_a_field_turns_x_towards_minus_y():
    state = opspread.operator_mps(pauli_sum(1, (0.5, "Z", 1)), 0.7, "X1")
    assert_allclose(state.to_dense().ravel(), [0, np.cos(0.7), -np.sin(0.7), 0], atol=1e-14)


@pytest.mark.parametrize("method", [None, MPS(cutoff=1e-14)])
def test_clean_free_chain(method):
    result = solve(XXZ(np.zeros(30), delta=0), [2], method=method)
    assert_allclose(result.p_length[0].cumsum()[1:5], [0.11063041, 0.68986133, 0.96082373, 0.9974167], atol=1e-7)


@pytest.mark.parametrize(
    ("model", "pauli", "extras", "method"),
    [
        (
            XXZ([0.3, -1.2, 0.8, 2.1, -0.4], delta=0, hopping=1.4),
            "Z",
            "p_width p_left density otoc autocorrelation",
            "free_fermions",
        ),
        (LBit.random(5, 0.4, disorder=2, seed=1), "X", "p_left density otoc autocorrelation", "lbits"),
        (LBit.random(5, 0.4, disorder=2, seed=1), "Y", "p_left density otoc autocorrelation", "lbits"),
        (LBit.random(5, 0.4, disorder=2, seed=1), "Z", "", "ed"),
        (LBit.random(5, 0.4, disorder=2, seed=1), "X", "entropy", "ed"),
        (XXZ([0.3, -1.2, 0.8, 2.1, -0.4], delta=0), "X", "", "ed"),
        (XXZ([0.3, -1.2, 0.8, 2.1, -0.4], delta=0), "Z", "magic", "ed"),
    ],
)
@pytest.mark.parametrize("site", [1, 4])
def test_closed_forms_are_used_where_they_hold(model, pauli, extras, method, site):
    operator = pauli_sum(5, (2, pauli, site))
    result = solve(model, [0, 1.3, 40], operator, observables=extras)
    assert result.attrs["method"] == method
    assert set(extras.split()) < set(result.data_vars)
    assert_matches_dense(result, model, operator, atol=1e-11)


def test_a_clifford_circuit_is_solved_as_one_string():
    circuit = QuantumCircuit(4)
    circuit.h(0)
    circuit.s(1)
    circuit.cx(1, 0)
    circuit.cz(1, 3)
    circuit.sx(3)
    circuit.cy(3, 2)
    operator = pauli_sum(4, (1, "YX", 1, 2))
    result = solve(circuit, range(13), operator, observables="all")
    assert result.attrs["method"] == "clifford"
    assert_matches_dense(result, circuit, operator, atol=1e-11)


def test_long_chains_take_the_closed_forms():
    for model in (XXZ.random(1000, 2, delta=0, seed=1), LBit.random(1000, 0.5, seed=1)):
        result = solve(model, [1e4])
        assert_allclose([result.p_length.sum(), result.p_mass.sum()], 1)
        assert 1 < result.mass[0] <= result.length[0] < 100


def test_auto_takes_the_mps_for_a_long_chain_and_ed_for_a_late_time():
    assert solve(XXZ.random(24, 3, seed=1), [0.5]).attrs["method"] == "mps"
    assert solve(XXZ.random(8, 3, seed=1), [1e9]).attrs["method"] == "ed"


@pytest.mark.parametrize("sites", [20, 30, 5000])
def test_ed_beyond_the_memory_points_to_mps(sites):
    with pytest.raises(InputError, match=r"memory.*MPS"):
        solve(XXZ.random(sites, 1, seed=1), [1], method=ED())


def test_phases_lost_to_rounding_are_reported():
    with pytest.warns(AccuracyWarning, match="rounding"):
        solve(CHAIN, [1e17])
