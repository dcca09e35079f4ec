"""An echo through IBM's real client, against the local stand-in."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from qiskit.quantum_info import Statevector

import opspread
from opspread import XXZ, AccuracyWarning, InputError
from opspread.experiment.hardware.job_folder import JobFolder
from opspread.model.problem import pose
from opspread.model.schedule import schedule_for

from helpers import dense, stand_in
from helpers.circuits import assert_near_dense

CHAINS = [XXZ([0.7, -1.1, 0.2], transverse=0.6), XXZ([-0.3, 1.9, 0.8], transverse=0.6)]
ECHO = {"backend": "ibm_manila", "protocol": "echo", "dt": 0.5, "seed": 1, "yes": True}
BARE = ECHO | {"twirl": False, "decouple": False}


def dense_chances(chain, states, flips, operator):
    """The chances of the bits of one layer, whose states are numbered as +X, −X, +Y, −Y, +Z and −Z."""
    v = dense.product_of(schedule_for(pose(chain, [0.5], None).model, 0.5, 2).gates(0.5), chain.sites)

    def product_state(numbers):
        return Statevector.from_label("".join("+-rl01"[number] for number in reversed(numbers))).data

    final = v @ operator.to_matrix() @ v.conj().T @ product_state(states)
    outcomes = (np.arange(2**chain.sites)[:, None] >> np.arange(chain.sites)) & 1
    return [abs(np.vdot(product_state(states ^ flips ^ bits), final)) ** 2 for bits in outcomes]


def test_every_twirled_and_folded_circuit_is_the_echo_of_dense_matrices(ibm, tmp_path):
    opspread.submit(CHAINS, [0.5], "Y2 X3", shots=3600, layers=36, mitigate="extrapolate", out=tmp_path, **ECHO)
    folder = JobFolder.open(tmp_path)
    [layers], [chunk] = folder.design.layers, folder.submission.chunks
    operators = [dense.pauli_sum(3, (1, "YX", 2, 3)), dense.pauli_sum(3, (1, "I", 1))]  # signal and calibration
    items = stand_in.decode(ibm.jobs["job1"]).items
    for pub, item in zip(chunk, items, strict=True):
        assert hasattr(item, "samplex")
        expected = [
            dense_chances(CHAINS[layer % 2], layers.rotations[layer], layers.flips[layer], operator)
            for layer in pub.layers
            for operator in operators
        ]
        assert_allclose(stand_in.chances(item), expected, atol=1e-5)  # The twirled angles have single precision.
    plain, *folded = (
        next(item.circuit.count_ops()["cx"] for pub, item in zip(chunk, items, strict=True) if pub.half == half)
        for half in (None, 0, 1)
    )
    assert sum(folded) == 4 * plain > 0


@pytest.mark.usefixtures("no_figure")
def test_the_command_sends_a_twirled_echo_and_its_shots_are_stored(ibm, cli, tmp_path):
    line = "run --fields 0.9,-0.4 --times 1 --dt 0.5 --shots 7200 --layers 36 --backend ibm_manila --seed 1 --out run"
    code, out, _ = cli(f"{line} --protocol echo --yes")
    assert (code, "protocol echo" in out, "nan" in out.lower()) == (0, True, False)
    result = opspread.load(tmp_path / "run")
    assert (result.agrees, result.mitigation) == (True, "divide")
    assert_near_dense(result, [XXZ([0.9, -0.4])], dt=0.5, largest_bar=0.08)
    assert_allclose(opspread.analyze(tmp_path / "run").length, result.length)


@pytest.mark.usefixtures("no_shots_file")
def test_a_lost_job_of_two_chains_widens_the_bars_until_it_is_sent_again(ibm, tmp_path):
    folder = tmp_path / "run"
    opspread.submit(CHAINS, [1], shots=14_400, layers=144, executions_per_job=14_400, out=folder, **BARE)
    ibm.jobs["job1"]["status"] = "Failed"
    with pytest.warns(UserWarning, match="1 of 2 jobs gave no shots"):
        part = opspread.fetch(folder)
    whole = opspread.fetch(folder, resubmit=True, yes=True)
    assert (part.shots.item(), whole.shots.item(), part.agrees, whole.agrees) == (7200, 14_400, True, True)
    assert part.mass_error > whole.mass_error
    for result in (part, whole):
        assert_near_dense(result, CHAINS, dt=0.5, largest_bar=0.15)

    downloads = [json.loads(ibm.jobs[name]["result"]) for name in ("job3", "job2")]
    xr.testing.assert_allclose(opspread.analyze(downloads, manifest=folder), whole)
    with pytest.warns(AccuracyWarning):
        assert "order of sending" in opspread.analyze(downloads[::-1], manifest=folder, reference=False).verdict


@pytest.mark.usefixtures("no_shots_file")
def test_too_few_states_to_estimate_from_lose_nothing(ibm, tmp_path):
    opspread.submit(XXZ([0.9, -0.4]), [1], shots=3600, layers=36, executions_per_job=1200, out=tmp_path, **BARE)
    for job in list(ibm.jobs.values())[1:]:
        job["status"] = "Failed"
    with pytest.warns(UserWarning, match="5 of 6 jobs"), pytest.raises(InputError, match="too few"):
        opspread.fetch(tmp_path)
    result = opspread.fetch(tmp_path, resubmit=True, yes=True)
    assert (result.shots.item(), result.agrees) == (3600, True)
