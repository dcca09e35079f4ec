"""A window against dense matrices, its error estimate against the whole chain, and the default's use of both."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from qiskit import QuantumCircuit
from qiskit.quantum_info import random_unitary

from opspread import ED, MPS, XXZ, AccuracyWarning, InputError, LBit, solve
from opspread.model.problem import pose
from opspread.model.schedule import schedule_for
from opspread.reference import for_runs, selection
from opspread.reference.exact import propagator, sectors, windows
from opspread.reference.exact.crossings import Crossings
from opspread.reference.exact.patch import Patch

from helpers import dense
from helpers.dense import CASES, pauli_sum

careless = pytest.mark.filterwarnings("ignore::opspread.AccuracyWarning", "ignore:.*ring")


def assert_matches_dense(result, model, operator, atol):
    initial = dense.amplitudes(model, 0, operator)
    for index, time in enumerate(result.time.values):
        expected = dense.observables(dense.amplitudes(model, time, operator), initial)
        for name in set(expected).intersection(result.data_vars):
            assert_allclose(result[name][index], expected[name], atol=atol, rtol=0, err_msg=f"{name}, t = {time}")


@careless
@pytest.mark.parametrize(
    ("ring", "terms", "kept"),
    [
        (False, [(1, "Z", 1)], [1, 2, 3, 4]),
        (False, [(1, "Y", 3)], [2, 3, 4, 5]),
        (False, [(0.6, "X", 1), (-1, "Z", 6), (0.3, "I", 1)], [1, 2, 5, 6]),
        (True, [(1, "Z", 1)], [1, 2, 5, 6]),
    ],
)
def test_a_window_is_the_model_without_the_terms_that_leave_it(ring, terms, kept):
    rng = np.random.default_rng(1)
    every = [(rng.normal(), pauli, site) for site in range(1, 7) for pauli in "YZ"]
    for left, right in [(site, site + 1) for site in range(1, 6)] + [(1, 6)] * ring:
        every += [(0.5, "XY", left, right), (0.3, "ZZ", left, right)]
    inside, operator = [term for term in every if set(term[2:]) <= set(kept)], pauli_sum(6, *terms)
    result = solve(pauli_sum(6, *every), [2.5, 0, 0.7], operator, method=ED(window=len(kept)), observables="all")
    assert_matches_dense(result, pauli_sum(6, *inside), operator, atol=1e-11)
    assert (result.attrs["method"], result.attrs["window"]) == ("window", 4)
    assert result.doubtful.values.tolist() == [True, False, True]


@careless
@pytest.mark.parametrize("name", CASES)
def test_a_window_that_holds_the_chain_is_exact_and_single_precision_is_close(name, monkeypatch):
    model, operator, _ = CASES[name]
    monkeypatch.setattr(windows, "_SINGLE_FROM", 1)
    result = solve(model, [0, 3, 40_000], operator, method=ED(window=50), observables="all")
    assert_matches_dense(result, model, operator, atol=2e-5)
    assert not result.window_error.any()
    assert not result.doubtful.any()


def test_a_period_whose_phases_look_alike_falls_back_on_schur():
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    assert propagator._by_hermitian_part(turn * np.exp(-0.4j + np.array([1j, -1j])) @ turn.T) is None


@pytest.mark.parametrize("name", ["chiral, current", "xxz, bulk X", "complex, sum"])
def test_the_compiled_purity_matches_dense(name, monkeypatch):
    model, operator, _ = CASES[name]
    monkeypatch.setattr(sectors, "_WORTH_COMPILING", 1)
    monkeypatch.setattr(sectors, "_ELEMENTS_AT_ONCE", 64)
    assert_matches_dense(solve(model, [2], operator, method=ED(), observables="renyi2"), model, operator, atol=1e-11)


@pytest.fixture
def no_wider_window(monkeypatch):
    """Lets a narrow window estimate its error as a wide one must, from within."""
    monkeypatch.setattr(windows, "CHEAP", 0)


@careless
def test_a_narrow_window_sees_a_resonance_that_needs_a_site_outside():
    """The ZZ coupling to the fourth site tunes the third into resonance with the first."""
    chain = XXZ([0, 25, 0.5, 60, -40, 70, -55, 33, -20])
    whole, window = (solve(chain, [150], method=ED(window=size)) for size in (None, 3))
    assert 0.4 < abs(whole.length - window.length) < window.window_error


@careless
@pytest.mark.parametrize(("disorder", "operator"), [(6.5, "Z1"), (3, "Z1"), (6.5, "Z4"), (0.5, "Z1")])
def test_the_estimate_covers_the_real_error(disorder, operator, no_wider_window):
    chains = [XXZ.random(8, disorder, seed=5, realization=number) for number in range(5)]
    whole, window = (solve(chains, [6, 40, 300], operator, method=ED(window=size)) for size in (None, 6))
    real = np.maximum(abs(whole.length - window.length), abs(whole.mass - window.mass))
    assert (real <= window.window_error).mean() >= 0.9
    assert (window.window_error / real).min() < 10  # It does not cover by being huge.
    assert (real > 0.02).any()
    assert window.doubtful.values[real > 0.02].all()


@careless
def test_the_estimate_sees_far_couplings_and_a_front_that_has_passed(no_wider_window):
    far = dense.hamiltonian_of(XXZ(np.arange(30) % 2 * 20.0)) + pauli_sum(30, (0.001, "XX", 1, 30))
    assert solve(far + pauli_sum(30, (-10, "Z", 30)), [500], method=ED(window=4)).doubtful.all()
    for model in (LBit.random(40, 0.5, seed=1), XXZ(np.zeros(60), delta=0)):
        exact, window = (solve(model, [30, 50], method=method) for method in (None, ED(window=7)))
        assert (abs(exact.length - window.length) < window.window_error).all()


def staircase(gate, sites=7):
    circuit = QuantumCircuit(sites)
    for site in range(sites - 1):
        getattr(circuit, gate)(site, site + 1)
    return circuit


def there_and_back(sites):
    circuit = QuantumCircuit(sites).compose(staircase("swap", sites - 1))
    circuit.rxx(0.7, sites - 2, sites - 1)
    return circuit.compose(staircase("swap", sites - 1).inverse())


@careless
@pytest.mark.parametrize(
    ("circuit", "operator"),
    [
        (there_and_back(7), "Z1"),
        (there_and_back(7).inverse(), "Y1"),
        (staircase("swap"), "Z1"),
        (staircase("cx"), "Z4"),
        (staircase("cx").inverse(), "X2"),
    ],
)
def test_an_operator_that_has_been_to_the_edge_and_back_is_doubted(circuit, operator, no_wider_window):
    times = [1, 2, 3, 7, 14, 50]
    whole = solve(circuit, times, operator, method=ED())
    for size in (2, 3, 5):
        window = solve(circuit, times, operator, method=ED(window=size))
        real = np.maximum(abs(whole.length - window.length), abs(whole.mass - window.mass))
        assert window.doubtful[real > 1e-9].all()
    assert real.max() > 0.5


@pytest.mark.parametrize("single", [False, True])
def test_the_weight_that_meets_a_dropped_gate_matches_dense(single):
    circuit = QuantumCircuit(6)
    for site in range(5):
        circuit.append(random_unitary(2, seed=site), [site])
        circuit.rxx(0.5, site, site + 1)
    circuit = circuit.inverse()  # so that one period carries the operator from the first site to the last
    patch = Patch(pose(circuit, [3], "Y1"), range(3))
    gates, [(count, place)] = patch.crossings()
    densities = []
    for periods in range(3):
        moved = dense.product_of(gates * periods + gates[:count], 3)
        strings = dense.expand(moved @ pauli_sum(3, (1, "Y", 1)).to_matrix() @ moved.conj().T)
        densities.append(dense.observables(strings)["density"][place])
    crossings = Crossings(propagator.Propagator(patch, single=single, rough=False))
    assert_allclose(
        [crossings.before(time) for time in (3, 1, 2)], np.maximum.accumulate(densities)[[2, 0, 1]], rtol=0.1
    )
    assert max(densities) > 2 * densities[0] > 0


def test_an_operator_that_cannot_leave_needs_no_more_sites():
    result = solve(pauli_sum(3000, (1, "XY", 7, 8), (0.4, "Z", 7), (1, "XX", 9, 10)), [9], "Z8", method=ED(window=12))
    small = solve(pauli_sum(2, (1, "XY", 1, 2), (0.4, "Z", 1)), [9], "Z2")
    assert_allclose(result.length, small.length + 6)
    assert (result.window_sites, result.window_error) == (2, 0)


def test_bad_windows_are_refused_and_poor_ones_reported(cli):
    chain = XXZ.random(40, 1, seed=1)
    with pytest.raises(InputError, match="3 sites, which a window of 2"):
        solve(chain, [1], "Z1 Z2 + X9", method=ED(window=2))
    for size in (22, 45):
        with pytest.raises(InputError, match=r"memory.*Narrow the window"):
            solve(chain, [1], method=ED(window=size))
    with pytest.raises(InputError, match="window"):
        ED(window=0)
    with pytest.warns(AccuracyWarning, match=r"from t = 20 on.*window of 5.*ED\(window=6\)"):
        solve(chain, [0.1, 20], method=ED(window=5))
    assert "window" in cli("solve --sites 30 --disorder 9 --seed 1 --times 1 --window 5")[1]
    assert "not of --window" in cli("solve --sites 30 --disorder 9 --times 1 --window 5 --dt 0.1")[2]


@pytest.mark.parametrize("name", ["chiral, current", "transverse", "long range", "circuit"])
@pytest.mark.parametrize("method", [ED(), ED(window=9)])
def test_ed_follows_the_gates_of_a_run(name, method):
    model, operator, _ = CASES[name]
    problem = pose(model, [3, 0, 1] if name == "circuit" else [2.3, 0, 0.2, 0.5, 1], operator)
    found = for_runs.reference_under_gates(problem, 0.5, 2, method, progress=False).observables
    for index, time in enumerate(problem.times):
        gates = dense.product_of(schedule_for(problem.model, 0.5, 2).gates(time), problem.sites)
        expected = dense.observables(dense.expand(gates @ operator.to_matrix() @ gates.conj().T))
        assert_allclose(found.p_length[index], expected["p_length"], atol=1e-11)
        assert_allclose(found.p_mass[index], expected["p_mass"], atol=1e-11)


def test_a_window_under_gates_serves_a_run_that_the_mps_cannot_afford():
    fields = 6 * np.sin(2.4 * np.arange(24)) + 9 * (-1) ** np.arange(24)

    def reference(chain, method=None):
        return for_runs.reference_under_gates(pose(chain, [2000.05], None), 0.1, 2, method, 0.001, progress=False)

    found, expected = reference(XXZ(fields)), reference(XXZ(fields[:7]), ED())
    assert found.window.window_sites >= 8
    assert abs(found.observables.length - expected.observables.length) < 1e-4
    assert reference(XXZ(fields / 10)) is None


@pytest.fixture
def narrow_default(monkeypatch):
    monkeypatch.setattr(selection, "_WINDOW", 0.003)  # 9 sites
    monkeypatch.setattr(selection, "_WIDE_WINDOW", 0)
    monkeypatch.setattr(selection, "_QUICK", 0)


@careless
@pytest.mark.parametrize("late", [500, 1e12])
def test_the_default_takes_a_window_for_a_localised_operator(late, narrow_default):
    chain = XXZ(np.array([0.3, 5.1, -4.2, 3.6, -5.5, 4.4, -3.3, 5.8, -4.9] * 3) * (1 if late == 500 else 0.5))
    result, again = (solve(chain, [late, 0.1]) for _ in range(2))
    assert result.identical(again)
    assert result.attrs["method"] == "window"
    assert result.window_sites.values.tolist() == [9, 8]
    assert_allclose(result.length[0], solve(XXZ(chain.fields[:9]), [late], method=ED()).length, atol=1e-3)
    assert_array_equal(result.bond_dimension, 4**4)
    assert 0 <= result.discarded_weight[1] < result.discarded_weight[0] <= result.window_error[0]


@careless
def test_the_default_widens_the_window_only_where_it_is_poor(narrow_default, monkeypatch):
    monkeypatch.setattr(selection, "_WIDE_WINDOW", 0.01)
    monkeypatch.setattr("opspread.reference.mps.setup.WIDE_BOND", 8)
    assert solve(XXZ.random(20, 6.5, seed=3), [8, 500]).window_sites.values.tolist() == [9, 10]


@careless
def test_the_default_follows_an_operator_that_is_carried_far_within_one_period(narrow_default):
    result = solve(there_and_back(20), [1, 2])
    assert_allclose(result.length, 1 + 19 * np.sin(0.7 * result.time) ** 2)


def test_the_default_takes_the_mps_at_the_times_when_the_operator_has_left_the_window(narrow_default):
    chain = XXZ.random(24, 0.3, delta=0, seed=1)
    result, exact = solve(chain, [14, 0.5], observables="renyi2 magic"), solve(chain, [14, 0.5])
    assert result.attrs["method"] == "mps+window"
    assert result.window_sites.values.tolist() == [0, 8]
    assert_allclose(result.p_length, exact.p_length, atol=1e-4)
    assert result.magic_error[0] > result.magic_error[1] == 0
    assert not result.doubtful.any()


@careless
def test_of_two_doubtful_answers_the_default_keeps_the_nearer(narrow_default, monkeypatch):
    monkeypatch.setattr(selection, "_CLEARLY_WORSE", np.inf)  # Typicality would replace both.
    monkeypatch.setattr("opspread.reference.mps.setup.WIDE_BOND", 8)
    for chain, time, method in ((XXZ(np.zeros(20)), 14, "mps"), (XXZ.random(20, 6.5, seed=5), 25, "window")):
        result = solve(chain, [time])
        assert (result.attrs["method"], bool(result.doubtful[0])) == (method, True)
        other = solve(chain, [time], method=ED(window=9) if method == "mps" else MPS(max_bond=8))
        assert result.length[0] > other.length[0]


@careless
def test_a_short_chain_that_stays_doubtful_is_diagonalised_whole(narrow_default, monkeypatch):
    monkeypatch.setattr(selection, "_EXACTNESS", 0)
    monkeypatch.setattr("opspread.reference.mps.setup.WIDE_BOND", 8)
    monkeypatch.setattr(selection, "_WINDOW", 0.0007)
    model = XXZ.random(9, 1, seed=1)
    result = solve(model, [15])
    assert (result.attrs["method"], result.doubtful[0], result.discarded_weight[0]) == ("ed", False, 0)
    assert_array_equal(result.length, solve(model, [15], method=ED()).length)
