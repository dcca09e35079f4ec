"""Export, a run through Qiskit's own QASM importer, and back."""

import json

import numpy as np
import pytest
import xarray as xr
from qiskit import qasm3
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

from opspread import XXZ, AccuracyWarning, InputError, analyze, export

from helpers.circuits import measure_files, through_openqasm_2
from helpers.dense import CASES, CHAIN


def test_round_trip_with_and_without_the_manifest(tmp_path):
    model, operator, _ = CASES["complex, sum"]
    first, *others = export(model, [1.0], operator, out=tmp_path, dt=0.5, layers=3, seed=1)
    assert qasm3.load(first) == through_openqasm_2(first.read_text())  # The files differ only in their angles.
    counts = measure_files([first, *others])
    result = analyze(counts, manifest=tmp_path / "manifest.json")
    assert result.agrees
    assert "raw_p_length" not in result  # the calibration shows no noise
    for name, each in counts.items():
        (tmp_path / f"{name.upper()}.csv").write_text("\n".join(f"{key},{n}" for key, n in each.items()))
    (tmp_path / "all.json").write_text(json.dumps(counts))
    for same in (
        analyze(tmp_path),
        analyze(tmp_path / "all.json", manifest=tmp_path),
        analyze(list(counts.values()), manifest=tmp_path),
    ):
        xr.testing.assert_identical(same, result)
    plain = analyze(counts["signal_t001_layer002"])
    assert (np.abs(plain.p_mass.values - result.reference_p_mass.values) < 4.5 * plain.p_mass_error.values + 1e-3).all()


@pytest.mark.usefixtures("short_result")
def test_noise_elsewhere_is_mitigated(tmp_path):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cx")
    noise.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.05, 0.95]]))
    files = export(XXZ([0.9, -0.4, 0.2]), [1.0], out=tmp_path, dt=0.5, layers=12, seed=1, flip_readout=True)
    result = analyze(measure_files(files, noise), manifest=tmp_path, out=tmp_path)
    assert result.tv_length[0] < 0.02 < 0.1 < result.raw_tv_length[0]


def test_counts_that_do_not_fit_the_manifest(tmp_path):
    counts = measure_files(export(CHAIN, [0.25], out=tmp_path, layers=2, seed=1, mitigate=False), shots=50)
    with pytest.raises(InputError, match="bit order"):
        analyze(counts, manifest=tmp_path, reverse_bits=True)
    with pytest.raises(InputError, match="lists 2 circuits"):
        analyze(counts["signal_t001_layer001"], manifest=tmp_path)
    with pytest.raises(InputError, match="calibration"):
        analyze(counts, manifest=tmp_path, mitigate=True)
    with pytest.warns(UserWarning, match="Only 1 of"):
        assert analyze({"signal_t001_layer002": counts["signal_t001_layer002"]}, manifest=tmp_path).shots == 50
    with pytest.raises(InputError, match="already holds circuits"):
        export(CHAIN, [1], out=tmp_path)


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    files = export(XXZ([0.7, -1.1, 0.2]), [2], out=folder, dt=0.5, layers=4, seed=1)
    return folder, measure_files(files, shots=500)


def test_a_job_that_is_given_twice_is_refused_but_a_chance_repeat_is_not(measured):
    folder, counts = measured
    with pytest.raises(InputError, match="very same counts twice"):
        analyze([counts, counts], manifest=folder)
    one_shot = {name: {max(each, key=each.get): 1} for name, each in counts.items()}
    assert analyze([one_shot, one_shot], manifest=folder, reference=False).shots.item() == 8


def test_counts_in_alphabetical_order_are_named_as_the_cause(measured):
    folder, counts = measured
    with pytest.warns(AccuracyWarning) as caught:
        result = analyze([counts[name] for name in sorted(counts)], manifest=folder)
    assert "not alphabetical" in str(caught[-1].message)
    assert "not alphabetical" in result.attrs["verdict"]
