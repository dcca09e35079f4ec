"""What is shipped, and what earlier releases stored."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import opspread
from opspread import MPS, XXZ, InputError, load
from opspread.experiment.hardware.job_folder import JobFolder

from helpers import dense
from helpers.circuits import stepped
from helpers.workers import no_workers

ROOT = Path(__file__).parents[1]
STORED = ROOT / "tests" / "stored" / "v1"
CHAIN = XXZ([0.9, -0.4, 0.2])


def test_the_wheel_holds_every_source_file_even_from_a_checkout_without_symlinks(tmp_path):
    expected = set()
    for folder in ("opspread", "circuits", "shadows", "reference"):
        linked = shutil.ignore_patterns("__pycache__", "circuits", "shadows", "reference")
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=linked)
        files = (path.relative_to(tmp_path).as_posix() for path in (tmp_path / folder).rglob("*.*"))
        expected |= {name if folder == "opspread" else f"opspread/{name}" for name in files}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=tmp_path, check=True, capture_output=True
    )
    [wheel] = tmp_path.glob("dist/*.whl")
    assert {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info" not in name} == expected
    assert {"opspread/py.typed", "opspread/sweeps/paper/figure1.toml", "opspread/shadows/estimates.py"} < expected


def test_python_started_inside_a_clone_without_symlinks_imports_every_package(tmp_path):
    for folder in ("opspread", "circuits", "shadows", "reference"):
        linked = shutil.ignore_patterns("__pycache__", "circuits", "shadows", "reference")
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=linked)
        if folder != "opspread":
            (tmp_path / "opspread" / folder).write_text(f"../{folder}")  # what git writes in place of a link
    script = (
        "import opspread; opspread.run; import opspread.reference.mps.engines.tebd as module; print(module.__file__)"
    )
    found = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert Path(found.strip()) == tmp_path / "reference" / "mps" / "engines" / "tebd.py"


def assert_gives_the_dense_means(result):
    settings = result.attrs
    chains = [XXZ(fields) for fields in np.reshape(settings["fields"], (-1, settings["sites"]))]
    operator = dense.pauli_sum(settings["sites"], (1, "Z", 1))
    exact = [dense.observables(stepped(chain, result.time.item(), operator, settings["dt"], 2)) for chain in chains]
    for name in ("length", "mass"):
        mean = np.mean([each[name] for each in exact])
        assert abs(result[name] - mean) < 3 * result[f"{name}_error"] < mean - 1
    assert result.agrees


def test_a_stored_run_opens_whole():
    result, shots = load(STORED / "run"), load(STORED / "run" / "shots.nc")
    assert (result.attrs["fields"], result.attrs["seed"], bool(result.agrees)) == ([0.9, -0.4, 0.2], 1, True)
    assert_allclose(
        result.reference_p_mass, opspread.solve(CHAIN, [1, 2], method=MPS(dt=0.25, order=2)).p_mass, atol=1e-6
    )
    assert_allclose((shots.pauli > 0).sum("site").groupby(shots.time_index).mean(), result.mass)


@no_workers()
def test_a_stored_sweep_opens_and_carries_on(tmp_path):
    result = load(STORED / "sweep")
    alone = opspread.solve(XXZ.random(4, 3.0, seed=1, realization=1), [1, 5])
    assert_allclose(result.p_length.sel(disorder=3.0, realization=1), alone.p_length, atol=1e-12)
    shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    keys = {"sites": 4, "disorder": [1.0, 3.0], "times": [1, 5], "seed": 1, "realizations": 3}
    wider = opspread.sweep(keys, tmp_path / "sweep", workers=1)
    xr.testing.assert_equal(wider.isel(realization=[0, 1]), result)


def test_a_stored_hardware_run_and_export_give_their_shots_again():

    [(signal, calibration, *_)] = JobFolder.open(STORED / "hardware").shots().values()
    assert signal.occupied.sum(axis=1).mean() == pytest.approx(load(STORED / "hardware").raw_mass.item())
    assert (calibration.paulis == 0).all(axis=1).mean() > 0.8 > (signal.paulis == 0).all(axis=1).mean()
    assert_gives_the_dense_means(opspread.analyze(STORED / "export"))


@pytest.mark.filterwarnings("ignore:The noise is too strong")
def test_folders_of_format_two_give_their_shots_again():

    stored = STORED.with_name("v2")
    for name in ("run", "hardware"):
        result, again = load(stored / name), opspread.analyze(stored / name)
        assert (again.attrs["mitigation"], again.attrs["realizations"]) == ("extrapolate", 2)
        assert_allclose(again.raw_p_mass, result.raw_p_mass, atol=1e-12)
        assert_allclose(again.reference_p_mass, result.reference_p_mass, atol=1e-6)
    [shots] = JobFolder.open(stored / "hardware").shots().values()
    assert [each.shots_by_chain.tolist() for each in shots] == [[400, 400]] * 4
    assert_gives_the_dense_means(opspread.analyze(stored / "export" / "counts.json", manifest=stored / "export"))
    swept = load(stored / "sweep")
    assert_allclose(opspread.analyze(stored / "sweep" / swept.shots_file.item()).p_mass, swept.measured_p_mass[0])


@pytest.mark.parametrize("sample", ["v3/run", "v4/run", "v4/hardware"])
def test_runs_of_formats_three_and_four_open_and_give_their_shots_again(sample):
    result, again = load(STORED.parent / sample), opspread.analyze(STORED.parent / sample)
    assert_gives_the_dense_means(result)
    xr.testing.assert_allclose(again[["p_length", "p_mass", "shots_id"]], result[["p_length", "p_mass", "shots_id"]])


def test_an_export_of_format_four_knows_its_dialect():
    folder = STORED.with_name("v4") / "export"
    assert_gives_the_dense_means(opspread.analyze(folder / "counts.json", manifest=folder, bit_order="pytket"))


def test_a_sweep_of_format_four_opens_and_carries_on(tmp_path):
    folder = shutil.copytree(STORED.with_name("v4") / "sweep", tmp_path / "sweep")
    before = load(folder)
    chain, operator = XXZ.random(3, 2, seed=1), dense.pauli_sum(3, (1, "Z", 1))
    assert_allclose(before.p_mass[0, 0], dense.observables(dense.amplitudes(chain, 1, operator))["p_mass"], atol=1e-12)
    keys = {"model": lambda width, rng: XXZ(rng.uniform(-width, width, 3)), "width": 2, "seed": 1, "times": [1, 2]}
    after = opspread.sweep(keys | {"circuit": {"shots": 100, "layers": 2, "keep_shots": True}}, folder, workers=1)
    kept = ["p_mass", "measured_p_mass", "shots_id", "chain_id"]
    xr.testing.assert_equal(after[kept].sel(time=[1]), before[kept])
    assert len(set(after.shots_id.values.ravel())) == 2


def test_a_file_from_a_later_release_or_from_elsewhere_is_named_as_such(tmp_path):
    for attributes, message in (({"format_version": 99}, "later release"), ({}, "not written by opspread")):
        xr.Dataset(attrs=attributes).to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
        with pytest.raises(InputError, match=message):
            load(tmp_path)


@pytest.mark.filterwarnings("ignore:.*as noisy as it reported")  # The stand-in has noise of its own.
@pytest.mark.parametrize("sample", ["run", "hardware"])
def test_echoes_on_copies_of_format_five_open_and_give_their_shots_again(sample):
    folder = STORED.with_name("v5") / sample
    result, again = load(folder), opspread.analyze(folder)
    assert (result.attrs["protocol"], result.copies) == ("echo", 2)
    assert_gives_the_dense_means(result)
    same = ["raw_length", "copy_weight", "noise_ratio", "shots_id"]
    xr.testing.assert_allclose(again[same], result[same])


def test_the_jobs_the_export_and_the_sweep_of_format_five_open():
    stored = STORED.with_name("v5")
    [shots] = JobFolder.open(stored / "hardware").shots().values()
    assert np.bincount(shots.signal.copy).tolist() == [1440, 1440]
    assert_gives_the_dense_means(opspread.analyze(stored / "export" / "counts.json", manifest=stored / "export"))
    swept = load(stored / "sweep").isel(time=0, realization=0)
    exact = dense.observables(dense.amplitudes(XXZ.random(3, 2, seed=1), 1, dense.pauli_sum(3, (1, "Z", 1))))
    assert abs(swept.length - exact["length"]) < 3 * swept.length_error < 0.2
    assert_allclose(opspread.analyze(stored / "sweep" / swept.shots_file.item()).length, swept.measured_length)
