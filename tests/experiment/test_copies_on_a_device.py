"""Rehearsals with several copies of the circuit."""

import json

import numpy as np
import pytest
import xarray as xr
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

import opspread
from opspread import XXZ, InputError
from opspread.circuits.backends.rehearsal import DeviceSimulator
from opspread.circuits.noise.steps import Channel

from helpers.circuits import assert_near_dense
from helpers.workers import no_workers

CHAINS = [XXZ([0.9, -0.4], hopping=hopping) for hopping in (0.2, 1, 2)]
OPTIONS = {"backend": "fake_guadalupe", "dt": 0.5, "seed": 1, "progress": False}


@pytest.mark.parametrize(("protocol", "copies"), [("bell", 2), ("echo", 4)])
def test_every_copy_runs_every_chain_and_each_stored_shot_keeps_its_copy(protocol, copies, tmp_path):
    options = OPTIONS | {"protocol": protocol, "copies": copies, "mitigate": "extrapolate", "layers": 36}
    result = opspread.run(CHAINS, [1], "X1", shots=1800, out=tmp_path, **options)
    assert result.copies == copies
    assert result.shots == copies * 1800
    assert result.agrees
    assert (abs(result.copy_length - result.reference_length) < 4 * result.copy_length_error).all()
    shots = xr.load_dataset(tmp_path / "shots.nc")
    counts = np.bincount(shots.copy_index * len(CHAINS) + shots.chain_index)
    assert counts.tolist() == [4 * 600] * copies * len(CHAINS)
    again = opspread.analyze(tmp_path)
    xr.testing.assert_allclose(again, result)
    assert again.attrs["copy_qubits"] == result.attrs["copy_qubits"]


def test_each_copy_has_the_noise_of_its_own_qubits(tmp_path):
    device = FakeGuadalupeV2()
    for pair, known in list(device.target["cx"].items()):
        error = 0.004 if max(pair) <= 4 else 0.05
        device.target.update_instruction_properties("cx", pair, InstructionProperties(known.duration, error))
    options = OPTIONS | {"backend": device, "protocol": "echo", "copies": 4, "layers": 36}
    result = opspread.run(CHAINS[1], [1], "X1", shots=3600, out=tmp_path, **options)
    is_good = np.max(json.loads(result.attrs["copy_qubits"]), axis=1) <= 4
    shots = xr.load_dataset(tmp_path / "shots.nc")
    calibration = shots.isel(shot=shots.calibration.values)
    flips = calibration.flipped.mean("site").groupby(calibration.copy_index).mean().values
    assert flips[~is_good].min() > 1.5 * flips[is_good].max()


@pytest.mark.parametrize(("fault", "reason"), [("dead", "keeps no signal"), ("slow", "other copies contradict")])
def test_a_faulty_copy_is_named_and_left_out(fault, reason, monkeypatch):
    """The second copy has a qubit that forgets its state, or lacks its two-qubit gates, which no calibration shows."""
    sound_copy = DeviceSimulator._noisy_copy

    def noisy_copy(self, template, copy, half):
        noisy = sound_copy(self, template, copy, half)
        if copy != 1:
            return noisy
        if fault == "dead":
            return noisy._replace(steps=[*noisy.steps, Channel((noisy.measured[1],), np.diag([1.0, 0, 0, 0]))])
        return noisy._replace(steps=[step for step in noisy.steps if len(step.qubits) == 1])

    monkeypatch.setattr(DeviceSimulator, "_noisy_copy", noisy_copy)
    options = OPTIONS | {"backend": "fake_kingston", "protocol": "echo", "copies": 4, "layers": 576}
    with pytest.warns(UserWarning, match=f"Copy 2 is left out.*{reason}"):
        result = opspread.run(CHAINS, [1], shots=30_000, **options)
    assert result.copy_dropped.values.tolist() == [[False, True, False, False]]
    assert (result.copy_weight.sel(copy=2), result.shots) == (0, 3 * 30_000)
    assert_near_dense(result, CHAINS, dt=0.5, largest_bar=0.02)


def test_a_quote_counts_executions_and_not_shots():
    options = {"backend": "fake_guadalupe", "protocol": "echo", "shots": 3600, "layers": 36, "dt": 0.5, "seed": 1}
    one, four = (opspread.submit(CHAINS, [1], copies=copies, dry_run=True, **options) for copies in (1, 4))
    assert (four.copies, four.qubits, four.executions) == (4, 4 * one.qubits, one.executions)
    assert one.expected_error / 2.5 < four.expected_error < one.expected_error / 1.3


@pytest.mark.parametrize("backend", ["aer", "stim", AerSimulator()])
def test_a_backend_without_a_map_refuses_copies(backend):
    with pytest.raises(InputError, match=r"copies is for IBM devices and their fakes.*Leave it out"):
        opspread.run(CHAINS, [0], backend=backend, copies="auto")


@pytest.mark.parametrize("copies", [0, 1.5, "all", True, None])
def test_copies_must_be_auto_or_a_number(copies):
    with pytest.raises(InputError, match='copies must be "auto" or a whole number'):
        opspread.run(CHAINS, [1], backend="fake_guadalupe", copies=copies)


def test_the_figure_shows_each_copy_on_its_qubits_and_marks_a_dropped_one():
    options = {"backend": "fake_guadalupe", "protocol": "echo", "copies": 3, "shots": 720, "layers": 36, "seed": 1}
    result = opspread.run(CHAINS[1], [0.25], reference=False, **options)
    result.copy_dropped[:, 1] = True
    on_the_map, beside, _ = opspread.plot(result, "copies").axes
    assert [text.get_text() for text in on_the_map.texts] == ["1", "2", "3"]
    every_qubit = on_the_map.collections[1].get_offsets()
    busiest = [qubits[0] for qubits in json.loads(result.attrs["copy_qubits"])]
    assert np.array_equal([text.get_position() for text in on_the_map.texts], every_qubit[busiest])
    [cross] = [line for line in beside.lines if line.get_label() == "dropped"]
    assert cross.get_xydata().tolist() == [[2, result.copy_length.sel(copy=2).item()]]
    [alone] = opspread.plot(opspread.submit(CHAINS[1], [0.25], dry_run=True, **options)).axes
    assert len(alone.texts) == 3
    with pytest.raises(InputError, match="That takes one run, or its quote, with `copies`"):
        opspread.plot(opspread.solve(CHAINS[1], [1, 2]), "copies")


def test_a_study_takes_copies(tmp_path):
    circuit = {"backend": "fake_guadalupe", "copies": 2, "shots": 400, "dt": 0.5}
    (tmp_path / "study.toml").write_text(
        "sites = 2\ndisorder = 1\nrealizations = 1\ntimes = [0.5]\nseed = 1\n[circuit]\n"
        + "\n".join(f"{key} = {json.dumps(value)}" for key, value in circuit.items())
    )
    result = opspread.sweep(tmp_path / "study.toml", out=tmp_path / "out", workers=1, progress=False)
    assert result.shots.item() == 2 * 400


@no_workers()
def test_kept_shots_of_copies_are_not_joined_with_those_of_another_packing(tmp_path):
    circuit = {"backend": "fake_guadalupe", "copies": 2, "shots": 100, "dt": 0.5, "keep_shots": True}
    keys = {"model": lambda copies, rng: XXZ(rng.uniform(-1, 1, copies)), "copies": [2], "seed": 1, "circuit": circuit}
    assert opspread.sweep(keys | {"times": [0.5]}, tmp_path, workers=1, progress=False).shots.item() == 200
    with pytest.raises(InputError, match="placed for its times"):
        opspread.sweep(keys | {"times": [0.5, 1]}, tmp_path, workers=1, progress=False)
