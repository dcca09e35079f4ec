"""Runs that differ in anything have independent shots, and the same call repeats."""

import json

import numpy as np
import pytest
import xarray as xr
from qiskit_aer.noise import NoiseModel, depolarizing_error

import opspread
from opspread import XXZ, run

CALL = {"model": XXZ([0.9, -0.4]), "times": [1], "shots": 64, "seed": 1, "reference": False}


def noise(chance):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(chance, 2), ["cx"])
    return model


def test_runs_of_many_chains_from_one_seed_scatter_as_their_bars_say():
    chains = [XXZ.random(3, 2, seed=1, realization=number) for number in range(30)]
    runs = [run(chain, [0.5], shots=500, layers=2, seed=1) for chain in chains]
    pulls = [((each.length - each.reference_length) / each.length_error).item() for each in runs]
    assert 0.6 < np.std(pulls) < 1.5
    mean = opspread.disorder_mean(runs)
    assert abs(mean.length - 1.1150) < 3 * mean.length_error


@pytest.mark.filterwarnings("ignore::opspread.AccuracyWarning")
def test_every_difference_gives_other_layers_and_the_same_call_the_same_shots(tmp_path):
    changes = [{}, {"model": XXZ([0.9, -0.41])}, {"times": [1.01]}, {"operator": "Z2"}, {"dt": 0.2}, {"order": 1}]
    changes += [{"shots": 65}, {"backend": "aer_mps"}, {"noise": noise(0.01)}, {"noise": noise(0.02)}, {"seed": 2}]
    results = [run(**CALL | change) for change in changes]
    assert len({each.shots_id.item() for each in results}) == len(changes)
    xr.testing.assert_identical(run(**CALL | {"noise": noise(0.01)}), results[8])
    # The last digit of a field can differ between machines.
    assert run(**CALL | {"model": XXZ([np.nextafter(0.9, 1), -0.4])}).p_length.equals(results[0].p_length)

    layers = []
    for number, change in enumerate([{}, *changes[:5]]):
        call = {"model": CALL["model"], "times": [1], "seed": 1, "layers": 3} | change
        opspread.export(**call, out=tmp_path / str(number))
        manifest = json.loads((tmp_path / str(number) / "manifest.json").read_text())
        layers.append(str(manifest["circuits"][0]["rotations"]))
    assert layers[0] == layers[1]
    assert len(set(layers)) == 5


def test_stored_shots_keep_their_label(tmp_path):
    result = run(**CALL, out=tmp_path / "run")
    assert opspread.analyze(tmp_path / "run", reference=False).shots_id.equals(result.shots_id)
