"""A window notices what lies far outside it, and the default recognises an XX chain in a sum of Paulis."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from opspread import ED, XXZ, AccuracyWarning, solve
from opspread.model.problem import pose
from opspread.reference import closed_forms, selection
from opspread.reference.checkpoint import Checkpoint
from opspread.reference.exact import windows
from opspread.reference.exact.fermions.outside import Outside
from opspread.reference.solution import NO_EXTRAS
from opspread.reference.solver import RunSteps

from helpers import dense

pytestmark = pytest.mark.filterwarnings("ignore::opspread.AccuracyWarning")

BINARY = 3.0 * np.random.default_rng(1381).choice([-1, 1], 24)
UNIFORM = np.random.default_rng(907).uniform(-8, 8, 24)
MIRRORED = np.array([0, 1.5, -1.7, 2.1, -1.6, 2.1, -1.7, 1.5, 0])
HOPPING = {"XX": 0.25, "YY": 0.25}


def chain(fields, bonds, axis="Z"):
    terms = [(axis, [site], field / 2) for site, field in enumerate(fields)]
    for letters, values in bonds.items():
        for site, value in enumerate(np.broadcast_to(values, len(fields) + 1 - len(letters))):
            terms.append((letters, range(site, site + len(letters)), value))
    return SparsePauliOp.from_sparse_list(terms, len(fields))


def brickwork(fields, xx, yy, zz):
    circuit = QuantumCircuit(len(fields))
    for site, field in enumerate(fields):
        circuit.rz(field, site)
    for site in [*range(0, len(fields) - 1, 2), *range(1, len(fields) - 1, 2)]:
        circuit.rxx(xx, site, site + 1)
        circuit.ryy(yy, site, site + 1)
        circuit.rzz(zz, site, site + 1)
    return circuit


def real_error(window, truth):
    return np.maximum(abs(window.length - truth.length), abs(window.mass - truth.mass)).values


@pytest.fixture
def look_within_only(monkeypatch):
    return lambda: monkeypatch.setattr(Outside, "estimate_error", lambda *args, **kwargs: 0.0)


@pytest.mark.parametrize(
    ("fields", "operator", "time", "length"), [(BINARY, "Z1", 1e4, 3.389), (UNIFORM, "Z12", 1e6, 12.027)]
)
def test_a_far_resonance_is_solved_by_default_and_doubted_by_a_window(fields, operator, time, length):
    default = solve(chain(fields, HOPPING), [time], operator)
    assert_allclose(default.length, length, atol=1e-3)
    assert default.attrs["method"] == "free_fermions"
    assert (default.doubtful, default.window_error) == (False, 0)
    with pytest.warns(AccuracyWarning, match="outside a window of 12"):
        window = solve(chain(fields, HOPPING), [time], operator, method=ED(window=12))
    assert 0.04 < real_error(window, default) < window.window_error < 2 * real_error(window, default)


def test_the_default_doubts_a_far_resonance_in_a_long_chain_that_is_nearly_free(monkeypatch):
    monkeypatch.setattr(selection, "_WINDOW", 0.02)
    monkeypatch.setattr(selection, "_WIDE_WINDOW", 0)
    fields = np.concatenate([BINARY, np.tile(UNIFORM, 40)])
    result, truth = (solve(XXZ(fields, delta=delta), [1e9]) for delta in (1e-13, 0))
    assert result.attrs["method"] == "window"
    assert 0.1 < real_error(result, truth) < result.window_error


def free_models():
    rng = np.random.default_rng(5)
    fields = rng.normal(size=6)
    general = {letters: 0.4 * rng.normal(size=7 - len(letters)) for letters in ("XX", "XY", "YX", "YY", "XZY")}
    kicked = QuantumCircuit(6)
    for site in range(5):
        kicked.rx(fields[site], site)
        kicked.rzz(0.9, site, site + 1)
    return {
        "pairing": chain(fields, general),
        "ising": chain(2 * fields, {"ZZ": 0.8}, axis="X"),
        "along y": chain(fields, {"ZZ": 0.5, "XZ": 0.3}, axis="Y"),
        "matchgates": brickwork(fields, 0.7, 2.9, np.pi),
        "kicked ising": kicked,
    }


@pytest.mark.parametrize("name", free_models())
@pytest.mark.parametrize("operator", ["X2", "Y3", "Z2 Z3"])
def test_free_fermions_give_the_very_error_of_a_window(name, operator):
    model = free_models()[name]
    problem = pose(model, [7], operator)
    real = real_error(*(solve(model, [7], operator, method=ED(window=size)) for size in (3, None)))
    outside = Outside(problem, windows.Windows(problem, NO_EXTRAS).around.nearest)
    assert real > 1e-4
    assert_allclose(outside.estimate_error(3, 7, None), 1.25 * real, rtol=1e-8)


KIN = {
    "weak interaction": (chain(1.6 * MIRRORED, HOPPING | {"ZZ": 1e-5}), "Z1", 1e4, None),
    "the operator's neighbour resonates": (chain(2.4 * MIRRORED, HOPPING | {"ZZ": 0.0025}), "X1", 1e4, None),
    "next-nearest": (chain(1.6 * MIRRORED, HOPPING | {"XIX": 0.002, "YIY": 0.002}), "Z1 + 0.5 X1", 1e4, None),
    "circuit": (brickwork(0.6 * MIRRORED, 0.3, 0.3, 0.001), "Z1", 1e4, None),
    "reference of a run": (XXZ(1.6 * MIRRORED, delta=0), "Z1", 1e5, RunSteps(0.5, 2)),
}


@pytest.mark.parametrize("name", KIN)
def test_a_window_notices_the_far_end_of_a_mirrored_chain(name, monkeypatch, look_within_only):
    model, operator, time, steps = KIN[name]

    def solve_on(size):
        solver = selection.solver_for(pose(model, [time], operator), ED(window=size), steps=steps)
        return solver.solve(Checkpoint(), progress=False)[0]

    monkeypatch.setattr(windows, "CHEAP", 0)
    whole, window = solve_on(9), solve_on(6)
    look_within_only()
    assert solve_on(6).window_error < whole.observables.shift_from(window.observables) < window.window_error


@pytest.mark.parametrize("delta", [0, 0.01, 1])
def test_a_well_localised_operator_is_not_doubted(delta):
    fields = 6 * np.sin(2.4 * np.arange(2000)) + 12 * (-1) ** np.arange(2000) + 0.9 * np.arange(2000)
    assert not solve(XXZ(fields, delta=delta), [10, 1e4], method=ED(window=8)).doubtful.any()


def test_a_stored_answer_that_took_no_look_outside_is_doubted_when_work_carries_on(
    tmp_path, monkeypatch, look_within_only
):
    def solve_at(times, out):
        return solve(chain(BINARY, HOPPING), times, method=ED(window=10), out=out)

    fresh = solve_at([1e4], None)
    look_within_only()
    stored = solve_at([1e4], tmp_path)
    monkeypatch.undo()
    carried_on = solve_at([1e4, 1], tmp_path)
    assert stored.window_error < fresh.window_error
    assert carried_on.window_error[0] == fresh.window_error
    assert carried_on.doubtful.values.tolist() == [True, False]


def test_an_xx_chain_with_complex_hopping_matches_dense(monkeypatch):
    monkeypatch.setattr(selection, "_QUICK", 0)
    real, imaginary = np.random.default_rng(2).normal(size=(2, 4))
    model = chain(UNIFORM[:5] / 4, {"XX": real, "YY": real, "XY": imaginary, "YX": -imaginary})
    operator = dense.pauli_sum(5, (1, "Z", 2))
    result = solve(model, [2.5, 0.4], operator, observables="otoc density autocorrelation p_width p_left")
    assert result.attrs["method"] == "free_fermions"
    for index, time in enumerate(result.time.values):
        expected = dense.observables(dense.amplitudes(model, time, operator), dense.amplitudes(model, 0, operator))
        for name in set(expected).intersection(result.data_vars):
            assert_allclose(result[name][index], expected[name], atol=1e-11, err_msg=name)


@pytest.mark.parametrize("extra", [{"ZZ": 1e-9}, {"YY": 0.2}, {"XY": 0.1, "YX": 0.1}, {"XIX": 1, "YIY": 1}, {"X": 1}])
def test_no_other_chain_is_taken_for_an_xx_chain(extra):
    assert closed_forms.xx_chain(pose(chain(UNIFORM, HOPPING | extra), [1], "Z1"), NO_EXTRAS) is None
