"""Studies whose shots are those of an echo."""

import numpy as np
import pytest
import xarray as xr

import opspread
from opspread import XXZ, InputError

from helpers.circuits import assert_near_dense

STUDY = {"sites": 3, "disorder": 2, "realizations": 1, "seed": 1, "times": [1]}
ECHO = {"protocol": "echo", "shots": 1000, "dt": 0.5}
CHAIN = XXZ.random(3, 2, seed=1, realization=0)


def sweep(folder, circuit, **changes):
    return opspread.sweep(STUDY | changes | {"circuit": circuit}, out=folder, workers=1, progress=False)


@pytest.mark.filterwarnings("ignore:.*Trotter")
@pytest.mark.parametrize("backend", ["aer", "fake_manila"])
def test_kept_shots_grow_by_a_time_that_has_other_layers(backend, tmp_path):
    """The default layers of an echo follow its shots."""
    circuit = ECHO | {"backend": backend, "keep_shots": True}
    first = sweep(tmp_path, circuit | {"shots": [1000]})
    wider = sweep(tmp_path, circuit | {"shots": [3000, 1000]}, times=[0.5, 1])
    assert wider.circuit_protocol == "echo"
    xr.testing.assert_equal(wider.measured_mass.sel(time=[1]), first.measured_mass)
    xr.testing.assert_identical(opspread.load(tmp_path), wider)

    again = opspread.analyze(tmp_path / wider.shots_file.item()).sortby("time")
    assert (again.protocol, again.shots.values.tolist()) == ("echo", [3000, 1000])
    for name in ("mass", "mass_error", "p_length"):
        np.testing.assert_allclose(again[name], wider[f"measured_{name}"].isel(realization=0), atol=1e-12)
    for time in (0.5, 1):
        assert_near_dense(again.sel(time=[time]), [CHAIN], dt=0.5, largest_bar=0.2)


def test_a_folder_keeps_its_protocol_and_the_default_may_be_named(tmp_path):
    bell = sweep(tmp_path, {"shots": 100})
    xr.testing.assert_identical(sweep(tmp_path, {"shots": 100, "protocol": "Bell"}), bell)
    with pytest.raises(InputError, match=r"circuit\.protocol = .*this study has 'echo'"):
        sweep(tmp_path, {"shots": 100, "protocol": "echo"})


def test_a_sum_is_refused_before_any_task_runs(tmp_path):
    with pytest.raises(InputError, match="must be one Pauli string"):
        sweep(tmp_path, ECHO, operator="Z1 + X2")
    assert not list(tmp_path.rglob("*.json*"))
