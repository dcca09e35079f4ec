"""`qpu_seconds`: how a budget is shared, that it is kept, and that its shots arrive."""

import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import opspread
from opspread import XXZ, InputError, Rehearsal, run, submit
from opspread.experiment.hardware import budget
from opspread.experiment.hardware.chunks import Load, in_chunks, most_jobs

from helpers import stand_in

PAIR, CHAIN = XXZ([0.9, -0.4]), XXZ([0.9, -0.4, 0.2])
ECHO = {"backend": "fake_boston", "protocol": "echo", "dt": 0.5, "seed": 1}
KINDS = ["signal_shots", "calibration_shots", "folded_signal_shots", "folded_calibration_shots"]


def shots_by_kind(folder):
    """(kind, time) numbers of the stored shots."""
    shots = xr.load_dataset(folder / "shots.nc")
    kind = (2 * shots.folded + shots.calibration).values
    return [np.bincount(shots.time_index.values[kind == each]).tolist() for each in np.unique(kind)]


@pytest.mark.parametrize(
    ("seconds", "options"),
    [
        (7.5, {"mitigate": False}),
        (20, {"twirl": False}),
        (90, {"mitigate": "extrapolate", "protocol": "bell"}),
        (300, {"mitigate": "extrapolate", "copies": 3, "executions_per_job": 100_000}),
    ],
)
def test_the_estimate_keeps_to_the_budget_and_uses_nearly_all(seconds, options):
    quote = submit([PAIR, XXZ([0.1, 0.7])], [1, 4, 2], qpu_seconds=seconds, dry_run=True, **ECHO | options)
    assert 0.97 * seconds < quote.qpu_seconds <= seconds
    assert quote.shot_seconds.sum() + 2 * quote.jobs == pytest.approx(quote.qpu_seconds.item())
    kinds = [name for name in KINDS if name in quote]
    assert len(kinds) == {False: 1, None: 2, "extrapolate": 4}[options.get("mitigate")]
    assert (sum(quote[name] for name in kinds) == quote.executions).all()


@given(st.lists(st.integers(1, 9), min_size=1, max_size=4), st.integers(9, 100), st.integers(1, 30))
def test_a_budget_allows_for_every_job(sizes, room, layers):
    loads, limit = [Load(size, 1, 1, 1) for size in sizes], Load(room, 1e9, 1e9, 1e9)
    jobs = in_chunks(loads, limit, [1] * len(loads), chains=1, layers=layers, folded=False)
    assert len(jobs) <= most_jobs(np.array(loads), limit, layers)


def test_the_bars_are_smaller_and_more_alike_than_with_equal_shots():
    options = ECHO | {"protocol": "bell", "mitigate": "extrapolate", "dry_run": True}
    equal = submit(CHAIN, [0.5, 6], shots=32_000, **options)
    shared = submit(CHAIN, [0.5, 6], qpu_seconds=equal.qpu_seconds.item(), **options)
    assert shared.expected_error.max() < 0.85 * equal.expected_error.max()
    assert shared.expected_error.min() > equal.expected_error.min()
    assert shared.signal_shots[1] > shared.calibration_shots[1]


def test_a_hopeless_time_gets_next_to_nothing():
    quote = submit(CHAIN, [2, 150], qpu_seconds=60, dry_run=True, **ECHO | {"protocol": "bell", "dt": 1})
    assert quote.too_noisy.values.tolist() == [False, True]
    assert quote.shot_seconds[1] < 2 < 52 < quote.shot_seconds[0]


def test_a_bar_that_is_all_bias_leaves_the_seconds_to_the_others():
    class Point:
        """Its bar has a bias, and a variance over the shots."""

        def __init__(self, bias):
            self.bias = bias

        def best_shots(self, seconds, prices, fewest, states):
            return seconds / prices / 2

        variances = np.ones((2, 1))

        def expected(self, shots, states):
            return budget.Expected(np.hypot(self.bias, shots[0] ** -0.5), self.bias, too_noisy=False)

    times = [budget._Time(Point(bias), np.full(2, 1e-3), layers=1, states=1) for bias in (0.1, 0.0)]
    shots, _ = budget._share(times, seconds=100)
    assert shots[0, 0] == pytest.approx(1 / 0.1**2 / (1.05**2 - 1), rel=0.2)  # where the bar is 5% above the bias


@pytest.mark.usefixtures("no_figure")
@pytest.mark.parametrize("copies", [1, 3])
def test_a_rehearsal_takes_the_shots_of_the_dry_run_whatever_its_real_noise(tmp_path, copies):
    options = ECHO | {"qpu_seconds": 25, "mitigate": "extrapolate", "copies": copies}
    quote = submit(CHAIN, [1, 4], dry_run=True, **options)
    noisier = options | {"backend": Rehearsal("fake_boston", noise_scale=2)}
    result = run(CHAIN, [1, 4], out=tmp_path, **noisier)
    assert shots_by_kind(tmp_path) == [(copies * quote[name]).values.tolist() for name in KINDS]
    assert result.attrs["qpu_seconds"] == quote.qpu_seconds
    assert result.agrees
    xr.testing.assert_allclose(opspread.analyze(tmp_path).length_error, result.length_error)
    ratio = submit(CHAIN, [1, 4], dry_run=True, **noisier).expected_error / result.length_error
    assert ((ratio > 0.6) & (ratio < 1.6)).all()


@pytest.mark.usefixtures("no_figure")
def test_unequal_shots_reach_ibm_and_survive_a_lost_job(ibm, tmp_path, monkeypatch):
    splits = [budget.Split(150, [1, 1, 1, 1]), budget.Split(200, [3, 1, 2, 3])]
    monkeypatch.setattr(budget, "_round", lambda *_: splits)
    options = {"backend": "ibm_manila", "layers": 4, "dt": 1, "seed": 1, "twirl": False, "decouple": False}
    quote = submit(PAIR, [1, 2], qpu_seconds=20, mitigate="extrapolate", out=tmp_path, yes=True, **options)
    programs = [stand_in.decode(job) for job in ibm.jobs.values()]
    assert [each.shots for each in programs] == [150, 200]
    assert [
        sum(item.size() for item in each.items) * each.shots for each in programs
    ] == quote.executions.values.tolist()
    ibm.jobs["job1"] |= {"status": "Failed", "result": ""}
    with pytest.warns(UserWarning, match="1 of 2 jobs"):
        partial = opspread.fetch(tmp_path)
    assert (partial.time.values.tolist(), partial.attrs["mitigation"]) == ([2], "extrapolate")
    result = opspread.fetch(tmp_path, resubmit=True, yes=True)
    assert stand_in.decode(ibm.jobs["job3"]).shots == 150
    assert shots_by_kind(tmp_path) == [[600, 2400], [600, 800], [600, 1600], [600, 2400]]
    assert result.agrees
    shots = xr.load_dataset(tmp_path / "shots.nc")
    is_identity = ~shots.pauli.any("site")
    assert is_identity[shots.calibration].mean() > 0.7 > 0.1 > is_identity[~shots.calibration].mean()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 100}, "either shots or qpu_seconds"),
        ({"backend": "aer"}, "Give shots, or a backend such as"),
        ({"qpu_seconds": 2}, r"too little: one shot of each circuit takes 2\.\d s"),
        ({"qpu_seconds": 0}, "too little"),
        ({"qpu_seconds": -1}, "qpu_seconds"),
        ({"qpu_seconds": float("nan")}, "qpu_seconds"),
    ],
)
def test_a_budget_that_cannot_be_spent_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        run(PAIR, [1], **ECHO | {"qpu_seconds": 10} | options)


def test_the_command_shows_the_split(cli):
    line = "run --fields 0.9,-0.4 --times 1,2 --dt 0.5 --backend fake_boston --extrapolate --qpu-seconds 12 --dry-run"
    assert "seconds  signal  calibration  folded signal  folded calibration" in cli(line)[1]
    assert 11.5 < json.loads(cli(f"{line} --json")[1])["qpu_seconds"] <= 12


def test_each_chain_of_a_study_has_the_budget(tmp_path):
    circuit = {"backend": "fake_boston", "qpu_seconds": 5, "dt": 0.5}
    study = {
        "model": "xxz",
        "sites": 2,
        "disorder": 1,
        "times": [1, 2],
        "realizations": 1,
        "seed": 1,
        "circuit": circuit,
    }
    result = opspread.sweep(study, out=tmp_path / "sweep", workers=1, progress=False)
    assert 3 / 0.35e-3 / 2 < result.shots.sum() < 3 / 0.25e-3  # of 3 s, the signal has over half
    with pytest.raises(InputError, match="shared among its times"):
        opspread.sweep(study | {"times": [1, 2, 3]}, out=tmp_path / "sweep", workers=1, progress=False)
    with pytest.raises(InputError, match="takes no QPU time"):
        opspread.sweep(study | {"circuit": {"qpu_seconds": 5}}, out=tmp_path / "other", workers=1, progress=False)
