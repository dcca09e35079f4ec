"""The solver against dense matrices, and what it promises of its bars, its seeds and its interruptions."""

import itertools
import multiprocessing
import signal

import numpy as np
import pytest
import xarray as xr
from qiskit import QuantumCircuit
from threadpoolctl import threadpool_limits

from opspread import XXZ, InputError, LBit, Typicality, disorder_mean, load, solve
from opspread.model.paulis import X
from opspread.model.problem import pose
from opspread.reference.checkpoint import Checkpoint
from opspread.reference.selection import solver_for
from opspread.reference.solver import RunSteps
from opspread.reference.typicality import solver, workers
from opspread.reference.typicality.evolution import Stepping
from opspread.reference.typicality.kernel.program import Program
from opspread.reference.typicality.sampling import Sampler

from helpers import dense

EXTRAS = ["p_left", "density", "otoc", "autocorrelation"]
CHAIN = XXZ([0.3, -1.2, 0.8, 2.1, -0.4, 0.5, -0.1], delta=0.7)
CASES = {name: case[:2] for name, case in dense.CASES.items() if len(case[1]) == 1} | {
    "seven sites": (CHAIN, dense.pauli_sum(7, (-2, "ZZ", 3, 5))),
    "brickwork": (dense.brickwork(7, seed=3), dense.pauli_sum(7, (1, "Y", 6))),
    "lbits": (LBit.random(5, 0.8, disorder=1, seed=2), dense.pauli_sum(5, (1, "XZ", 2, 3))),
    "chiral": (dense.CASES["chiral, current"][0], dense.pauli_sum(5, (1, "Z", 2))),
}


def exact_observables(model, time, operator):
    return dense.observables(dense.amplitudes(model, time, operator), dense.amplitudes(model, 0, operator))


@pytest.mark.parametrize("extras", [EXTRAS, ["density"]])
@pytest.mark.parametrize("name", CASES)
def test_it_matches_dense_evolution_within_its_bars(name, extras):
    model, operator = CASES[name]
    result = solve(model, [0, 1, 3], operator=operator, method=Typicality(error=0.03), observables=extras)
    assert not result.doubtful.any()
    assert max(result.length_error.max(), result.mass_error.max()) <= 0.03
    for time in result.time.values:
        exact, row = exact_observables(model, time, operator), result.sel(time=time)
        for variable in ["length", "mass", "p_length", "p_mass", *extras]:
            assert (abs(row[variable] - exact[variable]) <= 4.5 * row[f"{variable}_error"] + 1e-6).all(), variable
            assert row[f"{variable}_error"].max() < 0.08
        for mean in ("length", "mass"):
            histogram = row[f"p_{mean}"].values
            assert histogram.min() >= 0
            assert histogram.sum() == pytest.approx(1, abs=1e-6)
        assert (row.p_mass @ row.m).item() == pytest.approx(np.clip(row.mass.item(), 1, row.sites), abs=1e-6)


def test_the_bars_are_the_size_of_the_real_errors():
    exact = exact_observables(CHAIN, 5, dense.pauli_sum(7, (1, "Z", 1)))
    results = [solve(CHAIN, [5], method=Typicality(seed=seed)) for seed in range(30)]
    for mean in ("length", "mass"):
        scores = [((each[mean] - exact[mean]) / each[f"{mean}_error"]).item() for each in results]
        assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.35


def test_making_the_bins_positive_biases_no_mean_over_chains():
    """Left of the operator the bins are nearly empty, so their noise is often negative."""
    chains = [XXZ.random(7, 3, seed=4, realization=number) for number in range(50)]
    exact, sampled = (
        disorder_mean(solve(chains, [0.3], operator="X6", method=method, observables="p_left"))
        for method in ("ed", "typicality")
    )
    assert sampled.length_error < 0.004
    for name in ("length", "mass", "p_length", "p_left"):
        assert (abs(sampled[name] - exact[name]) <= 2.5 * sampled[f"{name}_error"] + 1e-9).all(), name


def test_the_smoothing_of_the_masses_does_not_average_out():
    """Free fermions near the clean chain all have the same sharp P(m), and every fit misses it alike."""
    chains = [XXZ.random(13, 0.05, seed=seed, delta=0) for seed in range(24)]
    exact, sampled = (
        disorder_mean([solve(chain, [2], operator="Z7", method=method) for chain in chains])
        for method in ("auto", Typicality(error=0.3))
    )
    assert abs(sampled.p_mass - exact.p_mass).max() > 0.02
    assert (abs(sampled.p_mass - exact.p_mass) <= 2 * sampled.p_mass_error + 1e-9).all()


def kicked_ising(sites, kick):
    circuit = QuantumCircuit(sites)
    for site in range(sites - 1):
        circuit.rzz(np.pi / 2, site, site + 1)
    circuit.rx(kick, range(sites))
    circuit.rz(0.2, range(sites))
    return circuit


STAR = dense.pauli_sum(7, *((1, "ZZ", 1, site) for site in range(2, 8)))
PINNED = {
    "early times": (XXZ.random(8, 4, seed=1), dense.pauli_sum(8, (1, "Z", 4)), [0.01, 0.03], range(6)),
    "lbits": (LBit.random(6, 0.3, seed=1), dense.pauli_sum(6, (1, "X", 1)), [1, 10, 300], range(2)),
    "star": (STAR, dense.pauli_sum(7, (1, "X", 1)), [0.65, 0.7, 0.75], range(2)),
    "kicked Ising": (kicked_ising(7, np.pi / 2 - 0.1), dense.pauli_sum(7, (1, "Y", 3)), [2, 4, 7], range(2)),
}


@pytest.mark.parametrize("name", PINNED)
def test_bins_of_the_mass_that_the_fit_pins_have_bars_that_reach_the_truth(name):
    model, operator, times, seeds = PINNED[name]
    exact = [dense.observables(dense.amplitudes(model, time, operator))["p_mass"] for time in times]
    for seed in seeds:
        result = solve(model, times, operator=operator, method=Typicality(seed=seed))
        assert (abs(result.p_mass - exact) <= 3 * result.p_mass_error + 1e-12).all()
        assert result.p_mass_error.max() < (0.002 if name == "early times" else 0.12)


def test_one_state_has_bars_that_hold_a_closed_form():
    chain = XXZ(np.linspace(-0.4, 0.7, 16) ** 2, delta=0)
    exact = solve(chain, [7])
    assert exact.attrs["method"] == "free_fermions"
    assert exact.length.item() > 6
    result = solve(chain, [7], method=Typicality(error=0.1))
    for variable in ("length", "mass", "p_length", "p_mass"):
        assert (abs(result[variable] - exact[variable]) <= 3 * result[f"{variable}_error"] + 1e-6).all()


def test_a_step_that_is_far_too_long_is_shortened(monkeypatch):
    monkeypatch.setattr(Stepping, "first_guess", lambda self, time: 1)
    result = solve(CHAIN, [20], method=Typicality(error=0.02))
    exact = exact_observables(CHAIN, 20, dense.pauli_sum(7, (1, "Z", 1)))
    assert abs(result.length.item() - exact["length"]) < 3 * result.length_error.item() <= 0.06


def test_the_distance_of_a_step_is_that_of_the_dense_amplitudes():
    operator = dense.pauli_sum(7, (1, "X", 2))
    stepping = Stepping(CHAIN, ((1, X),), distance=0.02)
    with workers.Workers.start(1, Checkpoint().log({})) as pool:
        evolution, distance = stepping.choose(12, Sampler(pool, "seed", "", lambda: None).distance)
    gates = dense.product_of(evolution.gates, 7)
    stepped = dense.expand(gates @ operator.to_matrix() @ gates.conj().T)
    assert 0.001 < distance <= 0.02
    assert distance == pytest.approx(np.linalg.norm(stepped - dense.amplitudes(CHAIN, 12, operator)), rel=0.25)


def test_a_single_string_keeps_its_sharp_mass():
    circuit = QuantumCircuit(8)
    for site in range(4):
        circuit.cx(site, site + 1)
    result = solve(circuit, [1], operator="Z5", method="typicality")
    assert result.p_mass.sel(m=5).item() > 0.97


def test_as_a_reference_it_follows_the_gates_of_the_run():
    operator = dense.pauli_sum(7, (1, "Z", 1))
    reference = solver_for(pose(CHAIN, [7], None), Typicality(error=0.02), steps=RunSteps(dt=3.0, order=1))
    solution, _ = reference.solve(Checkpoint(), progress=False)
    gates = dense.product_of(reference.trotter().gates(7), 7)
    stepped = dense.observables(dense.expand(gates @ operator.to_matrix() @ gates.conj().T))["length"]
    assert abs(stepped - exact_observables(CHAIN, 7, operator)["length"]) > 0.2
    assert abs(solution.observables.length[0] - stepped) < 3 * solution.errors.length[0]


def test_a_shallow_circuit_needs_only_its_light_cone():
    short, long = dense.brickwork(6, seed=1), QuantumCircuit(100)
    long.compose(short, range(40, 46), inplace=True)
    result = solve(long, [2], operator="Z43", method="typicality")
    exact = exact_observables(short, 2, dense.pauli_sum(6, (1, "Z", 3)))
    assert abs(result.length.item() - 40 - exact["length"]) < 3 * result.length_error.item()


def test_it_is_repeatable_and_each_seed_and_chain_has_its_own_states():
    first = solve(CHAIN, [2, 4], method="typicality")
    xr.testing.assert_identical(solve(CHAIN, [2, 4], method=Typicality()), first)
    assert solve(CHAIN, [4], method="typicality").length.item() == first.length[1]
    nearly_the_same = XXZ(CHAIN.fields + 1e-4, delta=0.7)
    for other in (solve(CHAIN, [2, 4], method=Typicality(seed=1)), solve(nearly_the_same, [2, 4], method="typicality")):
        assert abs(other.p_length - first.p_length).max() > 1e-3


def test_threads_change_no_number_and_a_sweep_allows_one(monkeypatch):
    with threadpool_limits(1):
        assert workers.allowed_threads() == 1
        alone = solve(CHAIN, [4], method="typicality")
    monkeypatch.setattr(solver, "allowed_threads", lambda: 3)
    xr.testing.assert_identical(solve(CHAIN, [4], method="typicality"), alone)


def test_threads_that_share_the_blocks_of_a_state_change_no_number(monkeypatch):
    chain = XXZ.random(18, 1.0, seed=5, transverse=0.4)
    monkeypatch.setattr(solver, "allowed_threads", lambda: 1)
    alone = solve(chain, [0.5], operator="X9", method="typicality")
    parts, run_part = set(), Program.run_part
    monkeypatch.setattr(Program, "run_part", lambda *arguments: parts.add(arguments[-1]) or run_part(*arguments))
    monkeypatch.setattr(solver, "allowed_threads", lambda: 3)
    xr.testing.assert_identical(solve(chain, [0.5], operator="X9", method="typicality"), alone)
    assert {range(1), range(1, 2), range(2, 4)} <= parts


def length_at(time):
    return solve(CHAIN, [time], method="typicality").length.item()


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="This system cannot fork.")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_it_runs_in_a_fork_of_a_process_that_has_used_threads(monkeypatch):
    monkeypatch.setattr(solver, "allowed_threads", lambda: 2)
    expected = length_at(3)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(length_at, [3]).get(timeout=120) == expected


def test_it_carries_on_within_the_time_that_was_interrupted(tmp_path, monkeypatch, request):
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores Ctrl-C.
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    monkeypatch.setattr(solver, "allowed_threads", lambda: 1)
    runs, run = [], Program.run_part
    monkeypatch.setattr(Program, "run_part", lambda *arguments: runs.append(1) or run(*arguments))
    expected = solve(CHAIN, [4], method="typicality")
    whole = len(runs)

    counter, tasks = solver._counter, itertools.count(1)
    monkeypatch.setattr(solver, "_counter", lambda *_: lambda: next(tasks) == 60 and signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        solve(CHAIN, [4], method="typicality", out=tmp_path)
    monkeypatch.setattr(solver, "_counter", counter)
    runs.clear()
    xr.testing.assert_identical(solve(CHAIN, [4], method="typicality", out=tmp_path), expected)
    assert 0 < len(runs) < whole - 60
    xr.testing.assert_equal(load(tmp_path), expected)


@pytest.mark.parametrize(
    ("sites", "options", "message"),
    [
        (4, {"operator": "Z1 + X2"}, "one Pauli string.*sum of 2"),
        (4, {"observables": ["p_width", "magic", "density"]}, "does not give magic, p_width"),
        (4, {"operator": "I"}, "identity"),
        (40, {}, "40 sites needs about .* GB"),
        (2000, {}, "2000 sites needs astronomically much"),
    ],
)
def test_it_refuses_by_name(sites, options, message):
    with pytest.raises(InputError, match=message):
        solve(XXZ.random(sites, 1, seed=1), [5], method="typicality", **options)


@pytest.mark.parametrize("settings", [{"error": 0}, {"error": "small"}, {"error": float("nan")}, {"seed": -1}])
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Typicality(**settings)
