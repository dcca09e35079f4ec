"""Stored shots are analysed again, with other mitigation or another reference."""

import multiprocessing
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from qiskit_aer.noise import NoiseModel, depolarizing_error

from opspread import XXZ, AccuracyWarning, InputError, LBit, PauliNoise, analyze, disorder_mean, load, run, solve, sweep
from opspread.base.storage import read_dataset, write_dataset

from helpers import dense
from helpers.circuits import clifford_period

pytestmark = pytest.mark.usefixtures("short_result")

V1 = Path(__file__).parents[1] / "stored" / "v1"
CHAINS = [XXZ.random(3, 0.5, seed=1, realization=r) for r in range(2)]


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    noise, folder = NoiseModel(), tmp_path_factory.mktemp("run")
    noise.add_all_qubit_quantum_error(depolarizing_error(0.003, 2), "cx")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("opspread.experiment.run_folder._draw", lambda *_: None)
        return folder, run(CHAINS, [0.5, 5], noise=noise, mitigate="extrapolate", shots=100_000, seed=1, out=folder)


def test_the_folder_or_the_file_alone_gives_the_same_result_again(noisy, tmp_path):
    folder, first = noisy
    xr.testing.assert_identical(analyze(folder), first)
    xr.testing.assert_identical(analyze(shutil.copy(folder / "shots.nc", tmp_path / "mine.nc")), first)


def test_other_mitigation_loses_none_of_the_shots(noisy, tmp_path):
    folder, first = noisy
    raw, divided = analyze(folder, mitigate=False, out=tmp_path), analyze(folder, mitigate=True)
    assert_allclose(raw.p_length, first.raw_p_length)
    assert not raw.agrees
    assert divided.length_systematic[1] > 2 * first.length_systematic[1]
    assert [each.attrs["mitigation"] for each in (raw, divided, first)] == ["none", "divide", "extrapolate"]
    xr.testing.assert_identical(analyze(tmp_path), first)


def test_another_model_as_the_reference_is_told_apart(noisy):
    folder, first = noisy
    other = analyze(folder, reference=[XXZ(chain.fields, delta=0.5) for chain in CHAINS])
    assert (bool(first.agrees), bool(other.agrees)) == (True, False)
    assert (other.attrs["delta"], other.attrs["reference_delta"]) == (1, 0.5)
    with pytest.raises(InputError, match="one model for each chain"):
        analyze(folder, reference=CHAINS[0])


@pytest.mark.parametrize("name", ["run", "hardware"])
def test_shots_of_release_one(name, tmp_path):
    old = load(V1 / name)
    for source in (V1 / name, shutil.copy(V1 / name / "shots.nc", tmp_path)):
        again = analyze(source, mitigate=False)
        assert_allclose(again.p_mass, old.get("raw_p_mass", old.p_mass), atol=1e-12)
        assert_allclose(again.reference_p_length, old.reference_p_length, atol=1e-6)
    assert analyze(V1 / name).agrees
    with pytest.raises(InputError, match=r"Extrapolation needs|Mitigation needs"):
        analyze(V1 / name, mitigate="extrapolate")


def unlabelled(result):
    """Format 1 does not name the random numbers of a run, so its shots get other labels."""
    return result.drop_vars("shots_id").drop_attrs().assign_attrs(result.attrs)


def as_release_one(folder):
    """Strip a run's shots of all that format 2 added."""
    data = read_dataset(folder / "shots.nc").drop_vars(["chain_index", "folded"])
    attrs = {k: v for k, v in data.attrs.items() if not k.startswith(("design", "nois", "backend"))}
    write_dataset(folder / "shots.nc", data.drop_attrs().assign_attrs(attrs))


@pytest.mark.parametrize("model", [dense.COMPLEX, LBit.random(3, 0.5, disorder=1, seed=3)], ids=["terms", "lbits"])
def test_the_model_and_each_times_sites_are_recovered_from_format_one(model, tmp_path):
    first = run(model, [0, 0.5], "Y2", shots=500, seed=1, out=tmp_path)
    as_release_one(tmp_path)
    xr.testing.assert_identical(unlabelled(analyze(tmp_path)), unlabelled(first))


def test_a_circuit_of_format_one_has_to_be_given_again(tmp_path):
    period = clifford_period(4)
    first = run(period, [2], backend="stim", noise=PauliNoise(two_qubit=0.01), seed=1, out=tmp_path)
    as_release_one(tmp_path)
    with pytest.warns(AccuracyWarning, match="Pass the circuit"):
        assert "parity_violation" not in analyze(tmp_path)
    xr.testing.assert_equal(unlabelled(analyze(tmp_path, reference=period)), unlabelled(first).drop_vars("chain_id"))


def test_what_holds_no_shots_is_named(tmp_path, cli):
    cli("solve --sites 2 --times 1 --out solved")
    for source, message in (("solved", "holds no stored shots"), ("solved/result.nc", "a result and no shots")):
        assert message in cli(f"analyze {source}")[2]


def test_a_sweep_keeps_its_shots_and_its_mean_keeps_the_bias(tmp_path, monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)  # A daemon starts no workers.
    circuit = {"backend": "fake_manila", "shots": 4000, "layers": 4, "keep_shots": True, "mitigate": "extrapolate"}
    result = sweep(
        {"sites": 2, "disorder": 1, "times": [2], "seed": 1, "realizations": 2, "circuit": circuit}, tmp_path, workers=1
    )
    again = analyze(tmp_path / result.shots_file.sel(realization=1).item())
    assert_allclose(again.p_length, result.measured_p_length[1])
    assert_allclose(
        again.length, solve(XXZ.random(2, 1, seed=1, realization=1), [2]).length, atol=3 * again.length_error.item()
    )
    spread, bias = result.measured_length.std(ddof=1) / 2**0.5, result.measured_length_systematic.mean()
    assert disorder_mean(result).measured_length_error.item() == pytest.approx(np.hypot(spread, bias).item())
    assert bias > 0
