"""A user's function as the model, and values in place of a study's own."""

import functools
import random
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from opspread import XXZ, InputError, LBit, disorder_mean, load, sweep, time_average
from opspread.model.problem import pose
from opspread.sweeps.functions import alike, fingerprint
from opspread.sweeps.study_file import as_study

from helpers import dense

pytestmark = pytest.mark.usefixtures("in_process")

KEYS = {"times": [0.7, 2], "seed": 3, "realizations": 2}


def ladder(cells, rng, J=1.0, kind="XY", tilted=False):
    fields = rng.uniform(-1, 1, 2 * cells) + tilted * np.arange(2 * cells)
    terms = [(kind, [site, site + 1], J) for site in range(2 * cells - 1)]
    return sum_of(2 * cells, terms + [("Z", [site], field) for site, field in enumerate(fields)])


def sum_of(sites, terms):
    return SparsePauliOp.from_sparse_list(terms, sites)


def kicked(sites, angle, rng):
    circuit = QuantumCircuit(sites)
    for site in range(sites):
        circuit.rx(angle, site)
        circuit.rz(rng.uniform(0, 6), site)
    for site in range(sites - 1):
        circuit.rzz(0.8, site, site + 1)
    return circuit


def rng_of(realization):
    return np.random.default_rng(np.random.SeedSequence(3, spawn_key=(realization, 0)))


def p_mass(model, time):
    operator = sum_of(getattr(model, "num_qubits", None) or model.sites, [("Z", [0], 1)])
    return dense.observables(dense.amplitudes(model, time, operator))["p_mass"]


def test_each_cell_is_the_model_of_its_parameters_and_of_its_realizations_rng(tmp_path):
    keys = {"model": ladder, "cells": [2, 1], "kind": ["XY", "YY"], "tilted": [True, False], "J": 0.6}
    result = sweep(KEYS | keys | {"times": [2, 4], "until": "sites"}, tmp_path)
    assert result.length.dims == ("cells", "kind", "tilted", "realization", "time")
    assert (result.attrs["model"], result.attrs["J"], result.attrs["finished"]) == ("ladder", 0.6, 16)
    assert (result.sites.dims, result.sites.values.tolist()) == (("cells",), [2, 4])
    for kind, tilted, realization in (("XY", True, 1), ("YY", False, 1), ("XY", False, 0)):
        cell = result.sel(cells=2, kind=kind, tilted=tilted, realization=realization, time=4)
        assert_allclose(cell.p_mass, p_mass(ladder(2, rng_of(realization), 0.6, kind, tilted), 4), atol=1e-10)
    assert result.length.sel(cells=1, time=4).isnull().all()
    with pytest.raises(InputError, match="do not resolve the interval from 0 to L = 2"):
        time_average(result.sel(cells=1))
    xr.testing.assert_identical(load(tmp_path), result)


def test_the_rng_is_that_of_the_built_in_model(tmp_path):
    keys = KEYS | {"sites": 3, "disorder": [1, 4]}
    own = sweep(
        keys | {"model": lambda sites, disorder, rng: XXZ(rng.uniform(-disorder, disorder, sites))}, tmp_path / "a"
    )
    assert_allclose(own.p_length, sweep(keys, tmp_path / "b").p_length, atol=1e-12)


def test_a_circuit_with_a_range_of_times_and_shots(tmp_path):
    keys = {"model": kicked, "sites": 3, "angle": 0.9, "times": "log:1:3:5", "circuit": {"shots": 3000}}
    result = sweep(KEYS | keys, tmp_path)
    assert result.time.values.tolist() == [1, 2, 3]
    assert_allclose(result.p_mass[1, 2], p_mass(kicked(3, 0.9, rng_of(1)), 3), atol=1e-10)
    assert 0 < abs(result.measured_p_mass - result.p_mass).max() < 0.04
    with pytest.raises(InputError, match="whole numbers"):
        as_study(KEYS | keys | {"times": [1.5]})


def test_a_change_is_noticed_wherever_it_hides_and_a_rewrite_is_not_one(tmp_path, in_process):
    scale = {0: 1.0, 1: 1.0}

    def chain(width, rng):
        first = rng_of(0).random() == rng.random()
        return XXZ(width * rng.uniform(-1, 1, 3) * scale[int(width == 2 and not first)])

    def rewritten(width, rng, delta=1.0):
        rng.random()
        return XXZ(rng.uniform(-1, 1, 3) / 3 * width * 3, delta)

    first = sweep(KEYS | {"model": chain, "width": [1, 2]}, tmp_path)
    scale[1] = 1 + 1e-8  # in a closure, for one chain, and for one that is not asked for again
    with pytest.raises(InputError, match=r"chain has changed: at width = 2.*realization = 1"):
        sweep(KEYS | {"model": chain, "width": [3]}, tmp_path)
    xr.testing.assert_identical(load(tmp_path), first)
    in_process.clear()
    wider = sweep(KEYS | {"model": rewritten, "width": [1.0, 2.0], "delta": [0.5, 1]}, tmp_path)
    assert [task.point["delta"] for task in in_process] == [0.5] * 4
    assert_allclose(wider.p_length.sel(delta=1), first.p_length, rtol=0, atol=0)


def test_a_fingerprint_tells_any_two_of_many_close_models_apart():
    def circuit(*gates):
        built = QuantumCircuit(2)
        for name, *arguments in gates:
            getattr(built, name)(*arguments)
        return built

    models = [XXZ([1, 2]), XXZ([2, 1]), XXZ([-1, -2]), XXZ([1, 2, 0], 0, 0), XXZ([1, 2], 0, 0), XXZ([1, 2], 1 + 1e-9)]
    models += [sum_of(2, [(pair, [0, 1], sign)]) for pair in ("XY", "YX", "XX") for sign in (1, -1)]
    models += [LBit([1, 0], [[0, 2], [2, 0]]), LBit([2, 0], [[0, 1], [1, 0]]), LBit([0, 1], [[0, 2], [2, 0]])]
    models += [circuit(), circuit(("cx", 0, 1)), circuit(("cx", 1, 0)), circuit(("h", 0), ("s", 0))]
    models += [circuit(("s", 0), ("h", 0)), *(circuit(("rz", a, q)) for a in (1, -1, 1 + 1e-8) for q in (0, 1))]
    prints = [fingerprint(pose(model, [0], None).model) for model in models]
    assert [[alike(one, other) for other in prints] for one in prints] == np.eye(len(prints), dtype=bool).tolist()
    assert alike(*(fingerprint(pose(circuit((name, 0.3, 0)), [0], None).model) for name in ("p", "rz")))


def seeded_globally(rng):
    np.random.seed(0)  # noqa: NPY002
    return XXZ(np.random.random(3))  # noqa: NPY002


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": lambda rng: XXZ(np.random.random(3))}, "different models for the same rng"),  # noqa: NPY002
        ({"model": lambda rng: XXZ([rng.random(), random.random()])}, "different models for the same rng"),
        ({"model": lambda rng: XXZ.random(3, 1)}, "different models for the same rng"),
        ({"model": seeded_globally}, "ignores rng"),
        ({"model": lambda sites: XXZ([1] * sites), "sites": 2}, "needs a parameter `rng`"),
        ({"model": lambda rng, seed=0: None}, "seed is a key of the study"),
        ({"model": lambda rng, time: None, "time": 1}, "use for the name `time`"),
        ({"model": lambda rng, mass: None, "mass": [1, 2]}, "use for the name `mass`"),
        ({"model": lambda rng: None}, "What <lambda> returns .* not None"),
        ({"model": lambda rng: 1 / 0}, r"test_functions.py, line \d+\). ZeroDivisionError"),
        ({"model": lambda rng, sites: ladder(sites, rng), "sites": 2}, "4 sites for sites = 2"),
        ({"model": lambda rng, **rest: None, "realisations": 2}, "Did you mean 'realizations'"),
        ({"model": ladder}, "needs a value for cells"),
        ({"model": ladder, "cells": 1, "j": 2}, "Did you mean 'J'"),
        ({"model": ladder, "cells": 1, "J": [1, "a"]}, "mixes numbers with text"),
        ({"model": ladder, "cells": 1, "J": 1j}, "functools.partial"),
        ({"model": "models.py:ladder"}, "never runs code"),
    ],
)
def test_mistakes_are_refused_before_the_folder_exists(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        sweep(KEYS | keys, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_function_that_fails_for_one_chain_spares_the_others(tmp_path):
    def chain(rng):
        return XXZ([0.3, 1 / (rng.random() - rng_of(1).random())])

    with pytest.warns(UserWarning, match="1 of 2 tasks failed.*ZeroDivisionError"):
        assert sweep(KEYS | {"model": chain}, tmp_path).length.notnull().all("time").values.tolist() == [True, False]


def test_a_ring_and_a_model_without_disorder_draw_one_warning_each(tmp_path):
    def ring(sites, pair, rng):
        return sum_of(sites, [(pair, [site, (site + 1) % sites], 1) for site in range(sites)])

    with pytest.warns(UserWarning, match="ring") as caught:
        sweep(KEYS | {"model": functools.partial(ring, pair="XY"), "sites": [4, 5]}, tmp_path)
    assert [str(each.message)[:24] for each in caught] == ["ring draws nothing from ", "The model couples site 4"]


MODELS = """
import opspread
from beside_it import PHASE

def chain(sites, rng, beta=0.5, kind="cos", dt=1):
    return opspread.XXZ([beta * k + PHASE + rng.random() for k in range(sites)])

if __name__ == "__main__":
    raise SystemExit("a script's own work")
"""


def test_a_function_on_the_command_line(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("code").mkdir()
    Path("code/models.py").write_text(MODELS)
    Path("code/beside_it.py").write_text("PHASE = 0.3")
    Path("s.toml").write_text('model = "code/models.py:chain"\nsites = [2,3]\ntimes = [1]\nseed = 3')
    assert "never runs code" in cli("sweep s.toml --out out")[2]
    command = "sweep s.toml --out out --model code/models.py:chain --beta 1,2 --set kind=sin"
    assert cli(command)[0] == 0
    expected = XXZ(2 * np.arange(3) + 0.3 + rng_of(0).random(3))
    assert_allclose(load("out").p_mass.sel(sites=3, beta=2)[0, 0], p_mass(expected, 1), atol=1e-10)
    Path("code/moved.py").write_text("# a comment\n" + MODELS)
    assert cli(command.replace("models.py", "moved.py"))[0] == 0
    Path("code/models.py").write_text(MODELS.replace("+ PHASE", "- PHASE"))
    for line, message in (
        (command, "chain has changed"),
        (f"{command} --betta=1", "neither a key"),
        (f"{command} --dt 0.1", "--set mps.dt="),
        (command.replace(":chain", ":chian"), "It defines: chain"),
        (command.replace(":chain", ""), "FILE.py:NAME"),
    ):
        code, _, said = cli(line)
        assert (code, message in said) == (2, True), said


def test_the_options_replace_the_keys_of_a_named_study(cli):
    options = "--sites 3 --disorder 2,5 --times 1,2,9 --until 2 --method ed --observables density --realizations 1"
    code, _, said = cli(f"sweep figure1 --out out {options}")
    assert (code, "disorder = [2, 5]" in said) == (0, True)
    result = load("out").sel(disorder=5, realization=0)
    assert_allclose(result.p_mass[1], p_mass(XXZ.random(3, 5, seed=1), 2), atol=1e-10)
    assert ("density" in result, bool(result.length[2].isnull())) == (True, True)
    assert "Did you mean 'disorder'" in cli("sweep figure1 --out x --set disoder=1")[2]
    assert "Did you mean 'max_bond'" in cli("sweep figure1 --out x --set mps.maxbond=1")[2]
    assert cli("sweep figure1 --out x --site 8")[0] == 2


def test_an_override_leaves_the_rest_of_its_table():
    keys = {"Sites": 4, "disorder": 1, "MPS": {"dt": 0.1, "until": 1}} | KEYS
    study = as_study(keys, overrides={"sites": [5], "mps.max_bond": 8})
    assert study == as_study(KEYS | {"sites": [5], "disorder": 1, "mps": {"dt": 0.1, "until": 1, "max_bond": 8}})


@pytest.mark.parametrize("name", ["copy", "noise_ratio", "largest_coupling", "chain_id", "setup_id", "lattice_id"])
def test_a_parameter_may_have_the_name_of_a_variable_that_a_sweep_can_do_without(name, tmp_path):
    def chain(rng, **parameters):
        return XXZ(rng.uniform(-1, 1, 3) * sum(parameters.values()))

    def mean_by(name):
        result = sweep(KEYS | {"model": chain, name: [1.0, 3.0], "circuit": {"shots": 64}}, tmp_path / name)
        return disorder_mean(result)[["length", "length_error"]].rename({name: "strength"})

    xr.testing.assert_allclose(mean_by(name), mean_by("width"))
