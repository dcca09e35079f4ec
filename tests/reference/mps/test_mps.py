"""Truncation, and the faults that other MPS codes have had."""

import gc
import tracemalloc
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.circuit.library import SwapGate, XXPlusYYGate, iSwapGate
from qiskit.quantum_info import random_unitary

import opspread
from opspread import ED, MPS, XXZ, AccuracyWarning, InputError, solve
from opspread.model.problem import pose
from opspread.reference.mps.setup import evolution_for

from helpers import dense
from helpers.dense import CHAIN, pauli_sum

ENGINES = ["u1", "real", "quimb"]
CLEAN = XXZ(np.zeros(9))
careless = pytest.mark.filterwarnings("ignore::opspread.AccuracyWarning")


@pytest.mark.parametrize("engine", ENGINES)
def test_bond_two_is_normalised_and_reports_its_loss(engine):
    with pytest.warns(AccuracyWarning, match="from t = 3 on"):
        result = solve(XXZ.random(8, 0.5, seed=1), [0, 3, 9], method=MPS(max_bond=2, engine=engine, dt=0.5))
    assert_allclose([result.p_length.sum("l"), result.p_mass.sum("m")], 1)
    assert result.discarded_weight[0] == 0 < 0.01 < result.discarded_weight[1] <= result.discarded_weight[2]
    assert result.bond_dimension.max() <= 2


@careless
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("cutoff", [0, 1e-12])
def test_one_truncating_gate_loses_the_schmidt_tail_and_no_more(engine, cutoff):
    gate = np.diag(np.exp([0.3j, 0, 0, -1.1j]))
    gate[1:3, 1:3] = random_unitary(2, seed=4).data
    circuit = QuantumCircuit(4)
    circuit.unitary(gate, [1, 2])
    terms = [
        (0.9, "Z", 2),
        (0.5, "XX", 1, 2),
        (0.5, "YY", 1, 2),
        (0.4, "XY", 3, 4),
        (-0.4, "YX", 3, 4),
        (0.3, "ZZ", 1, 3),
    ]
    operator = pauli_sum(4, *terms)
    exact = dense.amplitudes(circuit, 1, operator)
    weights = np.linalg.svd(exact.reshape(16, 16), compute_uv=False) ** 2
    bond = next(bond for bond in (4, 5) if weights[bond - 1] > weights[bond] * 1.01)
    method = MPS(max_bond=bond, cutoff=cutoff, engine=engine)
    assert weights[bond:].sum() > 0.01
    assert solve(circuit, [1], operator, method=method).discarded_weight[0] == pytest.approx(weights[bond:].sum())
    state = opspread.operator_mps(circuit, 1, operator, method=method).to_dense().ravel()
    assert (state @ exact.ravel()) ** 2 == pytest.approx(weights[:bond].sum())


@cache
def truncated_clean_chain(engine):
    return solve(CLEAN, [8], method=MPS(engine=engine, dt=0.1, order=2, max_bond=32, cutoff=1e-12))


@careless
@pytest.mark.parametrize("engine", ["u1", "real"])
def test_bonds_grow_fast_enough_without_disorder(engine):
    exact = solve(CLEAN, [2, 5], method=ED())
    free = solve(CLEAN, [2, 5], method=MPS(engine=engine, dt=0.25, max_bond=256, cutoff=1e-12))
    assert_allclose(free.p_length, exact.p_length, atol=3e-6)
    tuned, plain = truncated_clean_chain(engine), truncated_clean_chain("quimb")
    assert plain.discarded_weight[0] > 1e-3
    assert tuned.discarded_weight[0] < 1.5 * plain.discarded_weight[0]
    assert abs(tuned.length[0] - plain.length[0]) < 0.02


@pytest.mark.parametrize(("routine", "cutoff"), [("eigh", 1e-12), ("svd", 0)])
@pytest.mark.parametrize("engine", ["u1", "real"])
def test_lapack_failing_mid_run_changes_nothing(engine, routine, cutoff, monkeypatch):
    method = MPS(engine=engine, dt=0.5, cutoff=cutoff)
    expected, working, failures = solve(CHAIN, [3], method=method), getattr(np.linalg, routine), []

    def failing(matrix, **options):
        if matrix.ndim == 2 and min(matrix.shape) > 5:
            failures.append(matrix.shape)
            raise np.linalg.LinAlgError
        return working(matrix, **options)

    monkeypatch.setattr(np.linalg, routine, failing)
    assert_allclose(solve(CHAIN, [3], method=method).p_mass, expected.p_mass, atol=1e-7)
    assert failures


@careless
@pytest.mark.parametrize("engine", ["u1", "real"])
def test_memory_and_norm_stay_put_over_ten_thousand_steps(engine):
    problem = pose(XXZ([0.3, -1.2, 0.8, 2.1]), [775.05, 800.05, 1000.05], None)
    snapshots = evolution_for(problem, MPS(engine=engine, dt=0.1, order=1, max_bond=16)).snapshots(progress=False)

    def bytes_at_next_time():
        tensors, _ = next(snapshots)
        assert np.isfinite(tensors[0]).all()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    next(snapshots)
    tracemalloc.start()  # Tracing is slow, so it starts late.
    try:
        earlier, later = bytes_at_next_time(), bytes_at_next_time()
    finally:
        tracemalloc.stop()
        snapshots.close()
    assert later - earlier < 5_500  # under 3 bytes a step


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(st.sampled_from(["Y", "XY", "YZ", "ZY", "YX", "X", "ZZ"]), st.integers(1, 3), st.floats(-1, 1)),
        min_size=1,
        max_size=6,
    )
)
def test_terms_with_one_y_keep_their_sign(terms):
    model = pauli_sum(4, *((value, letters, *range(site, site + len(letters))) for letters, site, value in terms))
    operator = pauli_sum(4, (1, "X", 2), (0.5, "YZ", 3, 4))
    state = opspread.operator_mps(model, 0.8, operator, method=MPS(dt=0.1, cutoff=0))
    assert_allclose(state.to_dense().ravel(), dense.amplitudes(model, 0.8, operator).ravel(), atol=1e-5)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_defaults_hold_to_time_500(seed):
    chain, times = XXZ.random(6, 6.5, seed=seed), np.linspace(50, 500, 10)
    assert_allclose(solve(chain, times, method=MPS()).length, solve(chain, times, method=ED()).length, atol=0.01)


@careless
def test_the_warning_does_not_fade_with_smaller_steps():
    chain, times = XXZ.random(8, 2, seed=1), np.linspace(1, 20, 20)
    exact = solve(chain, times, method=ED())
    for dt in (0.5, 0.1):
        result = solve(chain, times, method=MPS(max_bond=16, dt=dt, engine="u1"))
        wrong = abs(result.length - exact.length) > 0.03
        assert wrong.any()
        assert result.doubtful[wrong].all()
        assert not result.doubtful[0]


@careless
def test_the_check_tells_trotter_from_truncation():
    chain = XXZ.random(6, 1, seed=2)
    exact = solve(chain, [6], method=ED())
    coarse, narrow = (
        solve(chain, [6], method=MPS(check=True, **s)) for s in ({"dt": 0.5, "order": 2}, {"max_bond": 12 * 2})
    )
    for result, cause, other in (
        (coarse, "trotter_error", "truncation_error"),
        (narrow, "truncation_error", "trotter_error"),
    ):
        error = max(abs(result[name][0] - exact[name][0]) for name in ("length", "mass"))
        assert result[cause][0] == pytest.approx(float(error), rel=0.2)
        assert result[other][0] < error / 20


@pytest.mark.parametrize("engine", ENGINES)
def test_one_step_on_2100_sites(engine):
    fields = XXZ.random(2100, 1, seed=1).fields
    method = MPS(dt=0.3, order=2, engine=engine, cutoff=1e-15)
    long = solve(XXZ(fields), [0.3], "Z2095", method=method, observables="all")
    short = solve(XXZ(fields[-10:]), [0.3], "Z5", method=method, observables="all")
    assert_allclose(long.p_length[0, -10:], short.p_length[0, -10:], atol=1e-9)
    assert_allclose(long.entropy[0, -9:], short.entropy[0], atol=1e-9)


@given(st.dictionaries(st.text("IXYZ", min_size=4, max_size=4), st.sampled_from([-2, -0.3, 0.5, 1.1]), min_size=1))
def test_any_sum_of_strings_becomes_its_own_mps(terms):
    operator = pauli_sum(4, *((value, letters, 1, 2, 3, 4) for letters, value in terms.items()))
    state = opspread.operator_mps(dense.COMPLEX, 0, operator)
    assert_allclose(state.to_dense().ravel(), dense.expand(operator.to_matrix()).ravel(), atol=1e-12)


def test_the_default_bond_shrinks_only_for_long_runs_on_long_chains():
    def bond(sites, time, **settings):
        return evolution_for(pose(XXZ.random(sites, 6.5, seed=1), [time], None), MPS(**settings)).settings()["max_bond"]

    assert [bond(12, 500), bond(20, 2), bond(20, 500), bond(20, 500, max_bond=100)] == [256, 256, 64, 100]


def test_an_engine_that_cannot_take_the_problem_says_so():
    with pytest.raises(InputError, match="conserve total Z"):
        solve(CHAIN, [1], "X1", method=MPS(engine="u1"))


@pytest.mark.parametrize("engine", ["u1", "real"])
def test_swaps_that_leave_the_vectors_of_a_bond_exactly_dependent(engine):
    rng = np.random.default_rng(1)
    gates = [XXPlusYYGate(0.7, 0.4), XXPlusYYGate(1.1, -0.3), SwapGate(), iSwapGate()]
    for placing in [[(5, 0), (0, 3), (1, 5), (2, 4)], *([rng.permutation(6)[:2] for _ in gates] for _ in range(8))]:
        circuit = QuantumCircuit(6)
        for gate, pair in zip(gates, placing, strict=True):
            circuit.append(gate, list(map(int, pair)))
        state = opspread.operator_mps(circuit, 5, method=MPS(engine=engine))
        assert_allclose(
            state.to_dense().ravel(), dense.amplitudes(circuit, 5, pauli_sum(6, (1, "Z", 1))).ravel(), atol=1e-6
        )
