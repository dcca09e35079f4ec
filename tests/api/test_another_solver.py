"""A solver that exists only here serves every public function, once it is in the list."""

import csv
import io
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from opspread import XXZ, AccuracyWarning, InputError, analyze, load, run, solve, sweep, to_csv
from opspread.base.storage import digest
from opspread.model.ensemble import pose_all
from opspread.reference.methods import Method
from opspread.reference.selection import SOLVERS
from opspread.reference.solution import Doubt, Solution, some_observables
from opspread.reference.solver import Solver
from opspread.reference.under_gates import Reference
from opspread.report.tables import show
from opspread.sweeps import sweep as sweeps

from helpers import dense

CHAINS = [XXZ([0.9, -0.4, 0.2], delta=0.7), XXZ([-1.3, 0.1, 0.6])]
Z1 = dense.pauli_sum(3, (1, "Z", 1))


@dataclass(frozen=True, kw_only=True)
class Toy(Method):
    draws: int = 40_000
    seed: int = 0


class ToySolver(Solver):
    """It draws lengths and masses from their dense distributions, and gives P(l) but not P(m)."""

    name = "toy"
    method_type = Toy
    gives = frozenset({"p_length"})
    remedy_for_a_reference = "Give it more draws."
    seconds = 0.01
    memory = 1e4

    def check_problem(self):
        if self.problem.sites != 3:
            raise InputError("The toy takes three sites.")

    def answers(self, checkpoint, *, progress):
        settings = {"method": self.name, "draws": self.method.draws, "sampling_seed": self.method.seed}
        return checkpoint.complete(
            settings, self.times, lambda times: map(self.row, times), label="Toy", progress=False
        )

    def row(self, time):
        chain, draws = self.problem.model, self.method.draws
        amplitudes = dense.amplitudes(chain, time, Z1)
        if self.steps:
            gates = dense.product_of(self.trotter().gates(time), 3)
            amplitudes = dense.expand(gates @ Z1.to_matrix() @ gates.conj().T)
        rng = np.random.default_rng([self.method.seed, int(digest([time, list(chain.fields)]), 16)])
        values, bars = {}, {}
        for name in ("length", "mass"):
            exact = dense.observables(amplitudes)[f"p_{name}"]
            drawn = rng.choice(4, draws, p=exact / exact.sum())
            values[name], bars[name] = drawn.mean(), drawn.std() / draws**0.5
            if f"p_{name}" in self.gives:
                shares = np.bincount(drawn, minlength=4) / draws
                values[f"p_{name}"], bars[f"p_{name}"] = shares, np.sqrt(shares * (1 - shares) / draws)
        error = max(bars["length"], bars["mass"])
        doubt = Doubt(doubtful=np.array(error > 0.02))
        return Solution(observables=some_observables(**values), errors=some_observables(**bars), doubt=doubt), error

    def explain_doubt(self, rows):
        return f"The bars reach {rows.errors.length.max():.1g}. Take more draws."


@pytest.fixture(autouse=True)
def listed():
    SOLVERS.append(ToySolver)
    yield
    SOLVERS.remove(ToySolver)


def assert_within_its_bars(result, chain):
    for time in result.time.values:
        exact, row = dense.observables(dense.amplitudes(chain, time, Z1)), result.sel(time=time)
        for name in ("length", "mass", "p_length"):
            assert (abs(row[name] - exact[name]) <= 4 * row[f"{name}_error"] + 1e-12).all()
        assert 0 < row.length_error < 0.01


def printed(result):
    text = io.StringIO()
    show(result, text)
    return text.getvalue()


def test_one_chain_has_bars_in_its_result_its_table_and_its_csv(tmp_path):
    result = solve(CHAINS[0], [2], method="toy")
    assert_within_its_bars(result, CHAINS[0])
    with_errors = {"length", "length_error", "mass", "mass_error", "p_length", "p_length_error"}
    assert set(result) == with_errors | {"doubtful", "chain_id", "setup_id"}
    text = printed(result)
    assert f"{result.length.item():.4f} ± {result.length_error.item():.4f}" in text
    assert ("method toy" in text, "P(l)" in text, "P(m)" in text) == (True, True, False)
    to_csv(result, tmp_path / "toy.csv")
    [row] = csv.DictReader((tmp_path / "toy.csv").read_text().splitlines())
    assert float(row["mass_error"]) == result.mass_error.item()


def test_it_refuses_and_advises_in_its_own_words():
    with pytest.raises(InputError, match="three sites"):
        solve(XXZ([1, 2]), [1], method=Toy())
    with pytest.raises(InputError, match="toy does not give entropy"):
        solve(CHAINS[0], [1], method=Toy(), observables="entropy")
    with pytest.warns(AccuracyWarning, match="from t = 2 on.*Take more draws"):
        solve(CHAINS[0], [0, 2], method=Toy(draws=50))


def test_a_list_is_stored_and_carries_on_with_its_bars(tmp_path, monkeypatch):
    expected = solve(CHAINS, [1, 2], method=Toy(seed=3))
    for index, chain in enumerate(CHAINS):
        assert_within_its_bars(expected.isel(realization=index), chain)
    solve(CHAINS, [1], method=Toy(seed=3), out=tmp_path)
    computed, row = [], ToySolver.row
    monkeypatch.setattr(ToySolver, "row", lambda self, time: computed.append(time) or row(self, time))
    xr.testing.assert_identical(solve(CHAINS, [1, 2], method=Toy(seed=3), out=tmp_path), expected)
    xr.testing.assert_equal(load(tmp_path), expected)
    assert computed == [2, 2]


def test_a_study_takes_its_table_and_a_redo_its_smaller_bars(tmp_path, monkeypatch):
    monkeypatch.setattr(sweeps, "locally", lambda work, tasks, _: ((task, work(task)) for task in tasks))
    study = {"sites": 3, "disorder": 1, "times": [2], "seed": 7, "realizations": 2, "toy": {"draws": 200}}
    with pytest.warns(AccuracyWarning, match="2 chains"):
        rough = sweep(study, tmp_path)
    assert rough.attrs["toy_draws"] == 200
    with pytest.warns(AccuracyWarning) as caught:
        xr.testing.assert_identical(sweep(study, tmp_path, redo=Toy(draws=30)), rough)
    assert "better at 0 of 2" in str(caught[0].message)
    fine = sweep(study, tmp_path, redo=Toy())
    assert_within_its_bars(fine.isel(realization=1), XXZ.random(3, 1, seed=7, realization=1))
    assert fine.redone.all()
    assert printed(load(tmp_path)).splitlines()[4].split()[-1] == "toy"


def test_it_is_the_reference_of_a_run_if_it_gives_both_histograms(monkeypatch):
    with pytest.raises(InputError, match="only one of them"):
        run(CHAINS, [2], shots=100, seed=1, reference=Toy())
    monkeypatch.setattr(ToySolver, "gives", frozenset({"p_length", "p_mass"}))
    result = run(CHAINS, [2], dt=0.25, shots=200, seed=1, reference=Toy())
    reference = Reference.of(pose_all(CHAINS, [2], None), 0.25, 2, Toy(), progress=False)
    one, other = reference.solutions
    assert_allclose(result.reference_length, (one.observables.length + other.observables.length) / 2)
    assert_allclose(reference.average().errors.length, np.hypot(one.errors.length, other.errors.length) / 2)
    assert result.agrees
    assert reference.remedy(np.array([True])) == "Give it more draws."


def test_the_verdict_allows_for_its_bars_and_still_finds_a_wrong_chain(tmp_path, monkeypatch):
    monkeypatch.setattr(ToySolver, "gives", frozenset({"p_length", "p_mass"}))
    rough = Toy(draws=2500)  # Its bars are six times those of the shots.
    result = run(CHAINS[0], [1, 2], dt=0.25, shots=100_000, seed=1, reference=rough, out=tmp_path)
    assert (abs(result.p_mass - result.reference_p_mass) > 5 * result.p_mass_error).any()
    assert result.agrees
    assert "allows for the reference's own error bars" in result.attrs["verdict"]
    assert f"{result.reference_length[1].item():.3f} ± {result.reference_length_error[1].item():.3f}" in printed(result)
    assert np.isnan(result.trotter_error).all()  # The bars hide it.

    row = ToySolver.row
    wrong = pose_all(XXZ([0.9, -0.4, 0.2], delta=0.7, hopping=1.15), [1, 2], None).problems[0]
    monkeypatch.setattr(ToySolver, "row", lambda self, time: row(ToySolver(wrong, rough, steps=self.steps), time))
    with pytest.warns(AccuracyWarning, match="from continuous time"):
        assert not analyze(tmp_path, reference=rough).agrees
