"""Results that users join and save themselves, and files that are no results."""

import importlib.util

import numpy as np
import pytest
import xarray as xr

import opspread
from opspread import XXZ, InputError, load

ENGINES = ["h5netcdf", "scipy", *(["netcdf4"] if importlib.util.find_spec("netCDF4") else [])]
CHAIN = XXZ([0.9, -0.4, 0.2])


@pytest.fixture(scope="module")
def results():
    chains = [XXZ.random(2, 2, seed=1, realization=r) for r in range(3)]
    solved = opspread.solve(chains, "0:2:17", observables="renyi2")
    measured = opspread.run(XXZ.random(2, 1), [1, 2], dt=0.5, shots=50, layers=2, reference=False)  # with fresh seeds
    mean = opspread.disorder_mean(solved)
    return {
        "list": solved,
        "one site": opspread.solve(XXZ([0.5]), [1]),
        "flagged": solved.assign(doubtful=solved.length > 1.2),
        "run": measured,
        "one time": measured.isel(time=1),
        "two variables": mean[["length", "length_error"]],
        "bare": solved.mean("realization").drop_attrs(),
        "mean": mean,
        "time average": opspread.time_average(mean),
        "fit": opspread.fit_log(solved),
    }


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", ["list", "one site", "flagged", "one time", "two variables", "time average", "fit"])
def test_a_saved_result_opens_as_it_was(kind, engine, results, tmp_path):
    result = results[kind]
    result.to_netcdf(tmp_path / "mine.nc", engine=engine)
    loaded = load(tmp_path / "mine.nc")
    xr.testing.assert_identical(loaded, result)
    for name, value in result.attrs.items():
        assert type(loaded.attrs[name]) is type(value), name
    for name, variable in result.variables.items():
        assert loaded[name].dtype.kind == variable.dtype.kind, name
        assert loaded[name].encoding == {}


def test_a_result_is_known_without_its_attributes_and_as_one_array(results, tmp_path):
    results["bare"].to_netcdf(tmp_path / "bare.nc", engine="scipy")
    xr.testing.assert_equal(load(tmp_path / "bare.nc"), results["bare"])
    results["mean"].mass.to_netcdf(tmp_path / "mass.nc", engine="scipy")
    xr.testing.assert_identical(load(tmp_path / "mass.nc").mass, results["mean"].mass)


def test_a_saved_mean_is_drawn_and_written_as_a_table(results, cli, tmp_path):
    results["mean"].to_netcdf("mean.nc", engine="scipy")
    code, out, _ = cli("plot mean.nc --kind growth --variable length --format svg --csv")
    assert (code, out.split()) == (0, ["growth.svg", "summary.csv"])
    opspread.to_csv(results["mean"], "direct.csv")
    direct, saved = (np.genfromtxt(name, delimiter=",", names=True) for name in ("direct.csv", "summary.csv"))
    assert saved["length_error"].tolist() == direct["length_error"].tolist()


@pytest.mark.usefixtures("no_figure")
def test_joined_runs_keep_their_long_strings(tmp_path):
    for name, time in (("early", 0), ("late", 2)):
        opspread.run(CHAIN, [time], dt=0.5, shots=200, layers=2, seed=1, reference=False, out=tmp_path / name)
    early, late = load(tmp_path / "early"), load(tmp_path / "late")
    joined = xr.concat([early, late], "time", data_vars="all")
    joined.to_netcdf(tmp_path / "both.nc")
    strings = load(tmp_path / "both.nc").top_strings.values
    assert strings[0, 0] == "Z1"
    assert strings[1].tolist() == late.top_strings.values[0].tolist()
    assert max(map(len, strings[1])) == len("Z1 Z2 Z3")


@pytest.mark.parametrize("engine", ENGINES)
def test_a_file_that_only_shares_names_with_a_result_is_refused(engine, tmp_path):
    fish = xr.Dataset({name: ("time", [1.0, 2.0], {"description": "Of a cod"}) for name in ("length", "mass", "depth")})
    fish.to_netcdf(tmp_path / "fish.nc", engine=engine)
    with pytest.raises(InputError, match=r"fish\.nc was not written by opspread"):
        load(tmp_path / "fish.nc")
    whole = (tmp_path / "fish.nc").read_bytes()
    for size in (0, 3, 40, len(whole) - 20):
        (tmp_path / "cut.nc").write_bytes(whole[:size])
        with pytest.raises(InputError, match="damaged, or is not a NetCDF file"):
            load(tmp_path / "cut.nc")
