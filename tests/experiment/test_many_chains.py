"""A list of chains in one experiment: the result is their average, and each shot keeps its chain."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit_aer.noise import NoiseModel, depolarizing_error

from opspread import MPS, XXZ, AccuracyWarning, InputError, LBit, PauliNoise, analyze, export, load, plot, run, solve

from helpers import dense
from helpers.circuits import clifford_period, measure_files, stepped

CHAINS = [XXZ.random(3, 3, delta=0.6, seed=2, realization=r) for r in range(5)]
MIXED = [dense.COMPLEX, dense.brickwork(4, 1), XXZ([0.3, 0, -1, 2], delta=0)]


def exact(models, time, operator, dt):
    each = [dense.observables(stepped(model, time, operator, dt, 2)) for model in models]
    return {name: np.array([values[name] for values in each]) for name in each[0]}


@pytest.mark.usefixtures("short_result")
@pytest.mark.parametrize("backend", ["aer", "aer_mps"])
def test_the_result_is_the_average_and_each_shot_keeps_its_chain(backend, tmp_path):
    operator = dense.pauli_sum(4, (0.7, "Z", 2), (-0.5, "XY", 2, 3))
    result = run(MIXED, [1], operator, backend=backend, shots=9001, dt=0.2, seed=1, out=tmp_path)
    each = exact(MIXED, 1, operator, 0.2)
    assert (result.shots.item(), result.attrs["realizations"], "realization" in result.dims) == (9001, 3, False)
    assert_allclose(result.reference_p_mass[0], each["p_mass"].mean(axis=0), atol=1e-6)
    for name in ("length", "mass", "p_length", "density", "magic"):
        assert (abs(result[name][0] - each[name].mean(axis=0)) <= 4 * result[f"{name}_error"][0] + 1e-3).all()
    assert result.agrees
    assert result.mass_ensemble_error[0] == pytest.approx(each["mass"].std(ddof=1) / 3**0.5, rel=0.1)
    shots = load(tmp_path / "shots.nc")
    assert_allclose((shots.pauli > 0).sum("site").groupby(shots.chain_index).mean(), each["mass"], atol=0.07)


def test_the_error_bar_for_these_very_chains_leaves_out_their_spread():
    periods = [clifford_period(5), clifford_period(5).power(2)]
    result = run(periods, [1], "Y2", backend="stim", shots=400, seed=1)
    masses = [solve(period, [1], "Y2").mass.item() for period in periods]
    assert masses[0] != masses[1]
    assert (result.mass.item(), result.mass_error.item()) == (pytest.approx(np.mean(masses)), 0)
    assert result.mass_ensemble_error.item() == pytest.approx(np.ptp(masses) / 2)
    noisy = run(periods, [1], "Y2", backend="stim", noise=PauliNoise(two_qubit=0.01), mitigate="extrapolate", seed=1)
    assert abs(noisy.mass - np.mean(masses)) < 3 * noisy.mass_error < np.ptp(masses) / 4
    assert noisy.mass_ensemble_error.item() == pytest.approx(np.ptp(masses) / 2, rel=0.1)


@pytest.mark.filterwarnings("ignore:The 60 chains of the list are only 2")
@pytest.mark.parametrize("copies", [1, 30])
def test_chains_with_unlike_noise_are_not_weighed_by_their_calibrations(copies):
    spreading = QuantumCircuit(4)
    spreading.h(range(4))
    spreading.cz([0, 2, 1], [1, 3, 2])
    periods = [spreading, QuantumCircuit(4)] * copies
    result = run(periods, [4], backend="stim", noise=PauliNoise(two_qubit=0.02), shots=60_000, seed=3)
    true = exact(periods[:2], 4, dense.pauli_sum(4, (1, "Z", 1)), 1)["length"].mean()
    assert abs(result.length - true) < 3 * result.length_error < 0.1


def test_solve_gives_a_realization_axis():
    chains = [XXZ.random(4, 2, delta=delta, seed=1, realization=r) for r, delta in ((7, 0), (9, 1))]
    result = solve(chains, [1, 3], observables="density")
    assert result.density.dims == ("realization", "time", "site")
    assert result.realization.values.tolist() == [7, 9]
    assert result.solved_by.values.tolist() == ["free_fermions", "ed"]
    for chain, lengths in zip(chains, result.p_length[:, 1], strict=True):
        amplitudes = dense.amplitudes(chain, 3, dense.pauli_sum(4, (1, "Z", 1)))
        assert_allclose(lengths, dense.observables(amplitudes)["p_length"], atol=1e-11)
    assert plot(result).axes
    with pytest.warns(AccuracyWarning, match="2 of the 2 chains"):
        solve(chains, [9], method=MPS(max_bond=2))


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ([], {}, "empty"),
        ([CHAINS[0], XXZ([1, 2])], {}, "chain 1 has 3 sites and chain 2 has 2"),
        ([CHAINS[0], LBit.random(3, 1, seed=1)], {}, "Name one operator"),
        ([CHAINS[0], "XXZ"], {}, "Chain 2 of the list: model must be"),
        (CHAINS, {"shots": 9}, "all chains together.*10 or more"),
        (CHAINS, {"mitigate": "zne"}, "extrapolate"),
    ],
)
def test_a_list_that_cannot_run_is_refused(models, options, message):
    with pytest.raises(InputError, match=message):
        run(models, [1], **options)


def test_the_command_line_takes_realizations(cli):
    model = "--sites 3 --disorder 3 --delta 0.6 --seed 2 --realization 1 --realizations 4 --times 1"
    printed = json.loads(cli(f"run {model} --shots 2000 --mitigate extrapolate --json")[1])
    assert printed["length"] == run(CHAINS[1:], [1], shots=2000, seed=2, mitigate="extrapolate").length.values.tolist()
    assert "chains" in cli(f"solve {model} --out solved")[1]
    xr.testing.assert_identical(load("solved"), solve(CHAINS[1:], [1]))
    assert "--realizations has no meaning" in cli("run --fields 1,2 --realizations 3 --times 1")[2]


def test_an_export_interleaves_its_circuits_and_weighs_chains_equally_whatever_their_shots(tmp_path):
    files = export(
        CHAINS[:2], [1, 2], out=tmp_path, dt=0.25, layers=4, seed=2, mitigate="extrapolate", flip_readout=True
    )
    assert [path.stem for path in files[3:9:5]] == [
        "folded_calibration_t001_chain001_layer001",
        "signal_t001_chain002_layer001",
    ]
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.004, 2), "cx")
    counts = measure_files([path for path in files if "chain001" in path.name], noise, shots=30_000)
    with pytest.warns(UserWarning, match="Only 16 of"), pytest.warns(AccuracyWarning, match="1 of the 2 chains"):
        alone = analyze(counts, manifest=tmp_path)
    counts |= measure_files([path for path in files if "chain002" in path.name], noise, shots=8000)
    result, each = analyze(counts, manifest=tmp_path), exact(CHAINS[:2], 2, dense.pauli_sum(3, (1, "Z", 1)), 0.25)
    assert_allclose([alone.reference_length[1], result.reference_length[1]], [each["length"][0], each["length"].mean()])
    assert np.ptp(each["length"]) > 10 * result.length_error[1]
    assert (result.attrs["mitigation"], bool(result.agrees), bool(alone.agrees)) == ("extrapolate", True, True)
    assert (result.raw_tv_length > 4 * result.tv_length).all()
