"""Submit and fetch with IBM's real client, against a local stand-in."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import opspread
from opspread import XXZ, BackendError, InputError
from opspread.circuits.backends import ibm_program

from helpers import stand_in

CHAIN = XXZ([0.9, -0.4])
SMALL = {"backend": "ibm_manila", "shots": 8000, "layers": 4, "dt": 0.5, "seed": 1, "twirl": False, "decouple": False}
IN_TWO_JOBS = SMALL | {"executions_per_job": 8000}
COMMAND = "run --fields 0.9,-0.4 --times 1 --dt 0.5 --shots 8000 --layers 4 --backend ibm_manila --seed 1 --out run"


@pytest.mark.usefixtures("no_figure")
def test_a_run_with_the_defaults_is_twirled_batched_and_mitigated(ibm, tmp_path, capsys):
    result = opspread.run(
        CHAIN, [1, 2], backend="ibm_berlin", shots=4000, layers=4, dt=0.5, seed=1, out=tmp_path, yes=True
    )
    assert result.agrees
    assert result.raw_tv_mass[0] > 3 * result.tv_mass[0]
    assert (result.parity_violation > 0.02).all()
    assert result.shots.values.tolist() == [4000, 4000]
    [job] = ibm.jobs.values()
    assert (ibm.sessions[0]["mode"], job["session_id"]) == ("batch", "batch1")
    items = stand_in.decode(job).items
    assert [item.shape for item in items] == [(10, 4)] * 4  # there and back: twirls, and 2 layers with calibrations
    touched = {qubit for op in items[0].circuit.data if op.name not in ("delay", "barrier") for qubit in op.qubits}
    assert len(touched) == 4
    assert "16,000 executions" in capsys.readouterr().err
    xr.testing.assert_identical(opspread.load(tmp_path), result)
    ran = xr.load_dataset(tmp_path / "jobs" / "0-job1.nc")
    assert (ran.span_pub.values.tolist(), ran.span_circuits.values.tolist()) == ([3, 2, 1, 0], [40] * 4)
    assert_array_equal(ran.span_start, np.datetime64(stand_in.START) + np.arange(4) * np.timedelta64(1, "s"))
    assert_array_equal(ran.span_stop[:-1], ran.span_start[1:])


@pytest.mark.usefixtures("no_figure")
def test_an_untested_client_is_used_through_its_public_interface(ibm, tmp_path, monkeypatch):
    monkeypatch.setattr(ibm_program, "_installed", lambda package: "99.0")
    monkeypatch.delattr(ibm_program.Programs, "_assembled")
    result = opspread.run(
        CHAIN, [1], out=tmp_path, yes=True, **SMALL | {"twirl": True, "decouple": True, "shots": 2000}
    )
    assert (result.shots.item(), result.agrees.item()) == (2000, True)
    assert stand_in.decode(ibm.jobs["job1"]).items[0].shape == (5, 8)


def test_nothing_is_spent_unasked(ibm, cli, monkeypatch, tmp_path):
    code, out, _ = cli(f"{COMMAND} --dry-run")
    assert code == 0
    assert all(word in out for word in ("qubits", "two-qubit gates", "depth", "error-free", "QPU time"))
    for answer in ("n", ""):
        monkeypatch.setattr("builtins.input", lambda answer=answer: answer)
        code, _, err = cli(COMMAND)
        assert (code, "--yes" in err) == (2, True)
    assert opspread.run(CHAIN, [1], out="run", yes=True, dry_run=True, **SMALL).executions.item() == 16_000
    assert not ibm.jobs
    assert not (tmp_path / "run").exists()


@pytest.mark.usefixtures("no_figure")
def test_fetch_says_what_is_queued_and_finishes_later(ibm, cli):
    ibm.status = "Queued"
    assert cli(f"{COMMAND} --yes --no-wait --no-twirl --no-decouple")[0] == 0
    ibm.jobs["job1"]["status"] = "Warming up"  # a status that the client does not know
    code, _, err = cli("fetch run")
    assert (code, "job1 is warming up" in err) == (0, True)
    code, _, err = cli(f"{COMMAND} --yes --overwrite")
    assert (code, "opspread fetch" in err) == (2, True)
    ibm.jobs["job1"]["status"] = "Completed"
    first = json.loads(cli("fetch run --json")[1])
    assert (first["shots"], first["agrees"]) == ([8000], True)
    ibm.jobs.clear()  # a finished run needs IBM no more
    assert json.loads(cli("fetch run --json")[1]) == first


@pytest.mark.usefixtures("no_shots_file")
def test_a_kill_before_the_answer_arrives_loses_nothing(ibm, tmp_path):
    command = [sys.executable, "-c", "from opspread.cli.app import main; main()", *COMMAND.split(), "--yes"]
    command += ["--executions-per-job", "8000", "--no-twirl", "--no-decouple"]
    process = subprocess.Popen(command, cwd=tmp_path, env=os.environ, stderr=subprocess.PIPE)
    ibm.on_job = lambda job: process.kill()
    assert stand_in.TOKEN.encode() not in process.communicate(timeout=200)[1]
    ibm.on_job = lambda job: None
    with pytest.warns(UserWarning, match="part 2 was never sent"):
        assert opspread.fetch(tmp_path / "run").shots.item() == 4000
    assert len(ibm.jobs) == 1
    assert opspread.fetch(tmp_path / "run", resubmit=True, yes=True).shots.item() == 8000
    assert len(ibm.jobs) == 2


@pytest.mark.parametrize("can_cancel", [True, False])
@pytest.mark.usefixtures("no_shots_file")
def test_a_retried_submission_is_cancelled_or_else_used(ibm, tmp_path, can_cancel, recwarn):
    ibm.status, ibm.can_cancel = "Queued", can_cancel
    ibm.on_job = lambda job: 502 if job["id"] == "job1" else None
    opspread.submit(CHAIN, [1], out=tmp_path, yes=True, **SMALL)
    assert [job["status"] for job in ibm.jobs.values()] == ["Cancelled" if can_cancel else "Queued", "Queued"]
    for job in ibm.jobs.values():
        job["status"] = job["status"].replace("Queued", "Completed")
    assert opspread.fetch(tmp_path).shots.item() == (8000 if can_cancel else 16_000)
    said = " ".join(str(warning.message) for warning in recwarn)
    assert ("queued a job twice" in said, "1 job more than asked for" in said) == (not can_cancel,) * 2


@pytest.mark.parametrize(
    ("status", "reason"), [("Failed", "fridge"), ("Cancelled", "cancelled"), ("Completed", "empty")]
)
@pytest.mark.usefixtures("short_result")
def test_one_lost_job_leaves_the_others_shots(ibm, tmp_path, status, reason):
    opspread.submit(CHAIN, [1], out=tmp_path, yes=True, **IN_TWO_JOBS)
    ibm.jobs["job1"] |= {"status": status, "result": ""}
    for _ in range(2):
        with pytest.warns(UserWarning, match=f"1 of 2 jobs.*{reason}"):
            assert opspread.fetch(tmp_path).shots.item() == 4000
    assert len(ibm.jobs) == 2
    del ibm.jobs["job2"]["result"], ibm.jobs["job2"]["params"]  # downloaded once, and never again
    result = opspread.fetch(tmp_path, resubmit=True, yes=True)
    assert (result.shots.item(), result.attrs["job_ids"]) == (8000, ["job3", "job2"])
    shots = xr.load_dataset(tmp_path / "shots.nc")
    assert_array_equal(np.bincount(shots.layer_index[~shots.calibration]), [2000] * 4)


@pytest.mark.usefixtures("no_shots_file")
def test_a_job_that_cannot_be_reached_blocks_no_other_and_is_not_paid_for_twice(ibm, tmp_path, monkeypatch):
    opspread.submit(CHAIN, [1], out=tmp_path, yes=True, **IN_TWO_JOBS)
    ibm.jobs["job1"]["result"] = "not a result"
    with pytest.warns(UserWarning, match="Could not download job job1"):
        assert opspread.fetch(tmp_path, resubmit=True, yes=True).shots.item() == 4000
    hidden = ibm.jobs.pop("job1")
    with pytest.warns(UserWarning, match="job1 was sent, but"):
        opspread.fetch(tmp_path, resubmit=True, yes=True)
    assert list(ibm.jobs) == ["job2"]
    with monkeypatch.context() as patch:
        patch.setattr(ibm, "answer", lambda *_: (401, {}))
        with pytest.warns(UserWarning, match="received so far"):
            assert opspread.fetch(tmp_path).shots.item() == 4000
    del hidden["result"]
    ibm.jobs["job1"] = hidden
    assert "p_value" not in opspread.fetch(tmp_path, reference=False)
    assert opspread.fetch(tmp_path).agrees


def test_a_refusal_names_the_way_on_and_not_the_token(ibm, tmp_path):
    ibm.on_job = lambda job: ibm.jobs.clear() or 400
    with pytest.raises(BackendError, match="opspread fetch") as refusal:
        opspread.submit(CHAIN, [1], out=tmp_path, yes=True, **SMALL)
    assert "refused for <token>" in str(refusal.value)
    with pytest.raises(BackendError, match="never sent"):
        opspread.fetch(tmp_path)


def test_what_the_device_cannot_run_is_refused(ibm, tmp_path):
    with pytest.raises(InputError, match="Did you mean 'ibm_berlin'"):
        opspread.submit(CHAIN, [1], backend="ibm_berln", dry_run=True)
    with pytest.raises(InputError, match="Raise layers"):
        opspread.submit(CHAIN, [1], backend="ibm_berlin", shots=2_000_000, layers=1, out=tmp_path, yes=True)
    with pytest.raises(InputError, match="needs a folder"):
        opspread.run(CHAIN, [1], backend="ibm_berlin", yes=True)
    assert not ibm.jobs


def test_a_missing_account_is_explained(ibm, monkeypatch):
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    with pytest.raises(InputError, match="save_account"):
        opspread.submit(CHAIN, [1], backend="ibm_berlin", dry_run=True)


def test_jobs_stay_within_the_limit_on_executions():
    cost = opspread.submit(CHAIN, [1, 2], backend="fake_boston", shots=3_200_000, dry_run=True)
    assert (cost.executions.sum(), cost.jobs) == (12_800_000, 2)
    assert cost.qpu_seconds == pytest.approx(12_800_000 * 255e-6, rel=0.02)
