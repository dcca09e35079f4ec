"""Whatever goes wrong at IBM, shots that were paid for arrive, and none is paid for twice."""

import json
import logging
import time
import traceback

import pytest
from qiskit_ibm_runtime import QiskitRuntimeService

import opspread
from opspread import XXZ, BackendError, InputError
from opspread.circuits.backends.ibm import Account
from opspread.experiment.hardware.job_folder import JobFolder
from opspread.experiment.hardware.job_status import collect

from helpers.stand_in import FREE, INSTANCE, TOKEN, Fault

pytestmark = pytest.mark.usefixtures("no_shots_file")

CHAIN = XXZ([0.9, -0.4])
SMALL = {"backend": "ibm_manila", "shots": 800, "layers": 4, "dt": 0.5, "seed": 1, "twirl": False, "decouple": False}
CALLS = [
    "POST identity/token",
    "POST v3/.*",
    "GET plan-.*",
    "GET backends",
    "GET .*/configuration",
    "GET .*/properties",
]
CALLS += ["GET .*/status", "GET instances/usage", "POST sessions", "GET sessions/.*", "PATCH .*", "POST jobs"]
CALLS += ["GET jobs", r"GET jobs/job\d", "GET .*/results"]


def submit(out, jobs=2, **options):
    return opspread.submit(CHAIN, [1], out=out, yes=True, executions_per_job=1600 // jobs, **SMALL | options)


def fetch(out, **options):
    return opspread.fetch(out, reference=False, yes=True, **options)


def look(out):
    """What `fetch` does at IBM, without the analysis: the status, and the jobs whose shots are in the folder."""
    folder = JobFolder.open(out)
    return collect(folder, Account()), list(folder.received())


def rewrite(out, **order):
    record = json.loads((out / "run.json").read_text())
    (out / "run.json").write_text(json.dumps(record | {"order": record["order"] | order}))


def statuses(ibm):
    return [job["status"] for job in ibm.jobs.values()]


def test_the_instance_of_the_backend_is_recorded_and_not_the_last_one_used(ibm, tmp_path, monkeypatch):
    monkeypatch.delenv("QISKIT_IBM_INSTANCE")
    ibm.instances[FREE].devices, ibm.instances[INSTANCE].devices = ["ibm_athens"], ["ibm_manila"]
    service = QiskitRuntimeService()
    device = service.backends()[0]
    assert (device.name, service.active_instance()) == ("ibm_athens", INSTANCE)
    quote = submit(tmp_path, backend=device)
    assert (quote.instance, quote.plan, quote.seconds_left) == ("mine", "open", 200)
    assert {job["instance"] for job in ibm.jobs.values()} == {JobFolder.open(tmp_path).submission.instance} == {FREE}


@pytest.mark.parametrize("trouble", ["none", "no ids were written down", "the recorded instance is gone"])
def test_a_folder_that_names_the_wrong_instance_is_fetched_and_resubmitted(ibm, tmp_path, monkeypatch, trouble):
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", FREE)
    submit(tmp_path, backend="ibm_athens")
    rewrite(tmp_path, instance=INSTANCE, **{"sent": {}} if "ids" in trouble else {})
    if "gone" in trouble:
        del ibm.instances[INSTANCE]
    ibm.jobs["job1"]["status"] = "Failed"
    assert fetch(tmp_path, resubmit=True).job_ids == ["job3", "job2"]
    assert [job["instance"] for job in ibm.jobs.values()] == [FREE] * 3


@pytest.mark.parametrize("code", [404, 429, 500])
def test_a_failed_job_without_results_stops_no_other(ibm, tmp_path, code):
    submit(tmp_path)
    ibm.jobs["job1"]["status"] = "Failed"
    ibm.faults = [Fault("GET jobs/job1/results", code)]
    status, received = look(tmp_path)
    assert (status.failed, status.unreachable, received) == ({0: "job job1: The fridge is warm"}, [], ["job2"])
    ibm.jobs.clear()  # A job that is known to have failed may be deleted, and can still be sent again.
    assert list(look(tmp_path)[0].failed) == [0]


@pytest.mark.parametrize(("code", "times"), [(429, 2), (503, 7), (0, 1)])  # The client itself tries a 5xx six times.
def test_every_kind_of_call_outlives_a_passing_failure(ibm, tmp_path, code, times):
    retried_by_client = [call for call in CALLS[3:] if not call.startswith("PATCH")]
    ibm.faults = [Fault(call, code, times if call in retried_by_client else 1) for call in CALLS]
    assert submit(tmp_path).plan == "premium"
    assert look(tmp_path)[1] == list(ibm.jobs) == ["job1", "job2"]
    assert [fault.call for fault in ibm.faults if fault.times] == []
    assert [batch["accepting_jobs"] for batch in ibm.sessions] == [False]


def test_pauses_grow_and_follow_what_ibm_asks(ibm):
    ibm.faults = [Fault("POST v3/.*", 429, 3), Fault("POST v3/.*", 429, 1, retry_after=45)]
    Account()
    assert ibm.pauses == [2, 4, 8, 45]
    ibm.faults = [Fault("POST v3/.*", 403)]
    with pytest.raises(BackendError, match="sign in"):
        Account()
    assert len(ibm.pauses) == 4


def test_a_waiting_run_outlives_an_outage(ibm, tmp_path, monkeypatch):
    ibm.status = "Queued"
    submit(tmp_path)
    ibm.faults = [Fault("POST v3/.*", 429, 8), Fault("GET jobs.*", 429, 40)]
    monkeypatch.setattr(time, "sleep", lambda _: ibm.faults[1].times or ibm.work(1))
    assert fetch(tmp_path, wait=True).shots.item() == 800


def test_waiting_ends_if_one_job_stays_out_of_reach(ibm, tmp_path, monkeypatch):
    monkeypatch.setattr("opspread.experiment.hardware.fetch._PATIENCE", 3)
    submit(tmp_path)
    ibm.faults = [Fault("GET jobs/job1", 429)]
    with pytest.warns(UserWarning, match="Could not ask about job job1"):
        assert fetch(tmp_path, wait=True, resubmit=True).job_ids == ["job2"]
    assert len(ibm.jobs) == 2


@pytest.mark.parametrize(("code", "times"), [(0, 1), (429, 1), (400, 1), (504, 6)])
def test_a_submission_whose_answer_is_lost_runs_once(ibm, tmp_path, code, times):
    ibm.status, ibm.faults = "Queued", [Fault("POST jobs", code, times, after=True)]
    submit(tmp_path, jobs=1)
    assert statuses(ibm) == ["Queued"] + ["Cancelled"] * (times - 1)


def test_a_twin_that_has_started_replaces_the_job_in_the_queue(ibm, tmp_path):
    ibm.status = "Queued"
    ibm.on_job = lambda job: job["id"] == "job1" and (job.update(status="Running") or 502)
    submit(tmp_path, jobs=1)
    assert statuses(ibm) == ["Running", "Cancelled"]
    ibm.jobs["job1"]["status"] = "Completed"
    status, received = look(tmp_path)
    assert (status.failed, received) == ({}, ["job1"])


def test_a_twin_is_cancelled_later_or_else_downloaded_later(ibm, tmp_path):
    ibm.status, ibm.faults = "Queued", [Fault("POST jobs", 502, 2, after=True), Fault("POST .*/cancel", 429)]
    submit(tmp_path, jobs=1)
    ibm.faults = [Fault("GET jobs/job1/results", 404)]
    ibm.jobs["job1"]["status"] = ibm.jobs["job3"]["status"] = "Completed"
    with pytest.warns(UserWarning, match="Could not download job job1"):
        assert fetch(tmp_path).shots.item() == 800
    ibm.faults = []
    assert (fetch(tmp_path).shots.item(), ibm.jobs["job2"]["status"]) == (1600, "Cancelled")


def test_nothing_is_sent_again_while_ibm_cannot_say_what_it_has(ibm, tmp_path):
    ibm.faults = [Fault("POST jobs", 429, 1, after=True), Fault("GET jobs", 429)]
    with pytest.raises(BackendError, match="--resubmit"):
        submit(tmp_path)
    with pytest.raises(BackendError, match="Could not list the jobs"):
        fetch(tmp_path, resubmit=True)
    assert len(ibm.jobs) == 1
    ibm.faults = []
    assert list(look(tmp_path)[0].failed) == [1]
    assert JobFolder.open(tmp_path).submission.sent == {"job1": 0}  # It is remembered from now on.


def test_known_jobs_arrive_without_the_search_or_their_tags_or_their_device(ibm, tmp_path):
    submit(tmp_path)
    ibm.faults = [Fault("GET jobs", 400), Fault("GET backends.*", 404)]
    del ibm.jobs["job1"]["tags"]
    ibm.jobs["job2"]["backend"] = "ibm_retired"
    assert look(tmp_path)[1] == ["job1", "job2"]


def test_a_refused_job_holds_up_no_other_and_a_lost_answer_is_not_mistaken_for_its_forerunner(ibm, tmp_path):
    ibm.faults = [Fault("POST jobs", 400, 1)]
    with pytest.raises(BackendError, match="refused for <token>"):
        submit(tmp_path)
    assert JobFolder.open(tmp_path).submission.sent == {"job1": 1}
    ibm.jobs["job1"]["status"] = "Failed"
    ibm.faults = [Fault("POST jobs", 429, 1, after=True), Fault("POST jobs", 429, 1)]
    assert fetch(tmp_path, resubmit=True).job_ids == ["job2", "job3"]
    assert len(ibm.jobs) == 3


def test_damaged_and_stray_files_cost_no_shots(ibm, tmp_path):
    submit(tmp_path)
    look(tmp_path)
    for name in ("jobs/0-job1.nc", "jobs/._1-job2.nc", "jobs/1-job2 (copy).nc", "result.nc"):
        (tmp_path / name).write_text("half a file")
    assert fetch(tmp_path).shots.item() == 800
    (tmp_path / "jobs/0-job1.nc").unlink()
    with pytest.warns(UserWarning, match="kept as it is"):
        assert opspread.fetch(tmp_path).shots.item() == 800


def test_a_resubmission_does_not_move_to_another_device_or_instance_unasked(ibm, tmp_path):
    ibm.status = "Failed"
    submit(tmp_path, jobs=1)
    with pytest.raises(InputError, match="ibm_athens cannot finish it"):
        fetch(tmp_path, resubmit=True, backend=QiskitRuntimeService(instance=FREE).backend("ibm_athens"))
    ibm.instances[FREE].devices, ibm.instances[INSTANCE].devices = ["ibm_manila"], ["ibm_athens"]
    with pytest.raises(InputError, match="Unknown backend 'ibm_manila'"):
        fetch(tmp_path, resubmit=True)
    assert len(ibm.jobs) == 1


@pytest.mark.parametrize("call", ["POST identity/token", "GET .*/configuration", "GET .*/properties", "POST sessions"])
def test_the_token_of_a_saved_account_shows_nowhere(ibm, tmp_path_factory, monkeypatch, caplog, recwarn, call):
    folder = tmp_path_factory.mktemp("account")
    monkeypatch.setattr(
        "qiskit_ibm_runtime.accounts.management._DEFAULT_ACCOUNT_CONFIG_JSON_FILE", str(folder / "saved.json")
    )
    monkeypatch.setattr(logging.getLogger("qiskit_ibm_runtime"), "propagate", True)
    QiskitRuntimeService.save_account(token=TOKEN, url=ibm.environment["QISKIT_IBM_URL"], instance=INSTANCE)
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    ibm.faults = [Fault(call, 400)]
    with pytest.raises((BackendError, InputError)) as refusal:
        submit(folder / "run")
    shown = [*traceback.format_exception(refusal.value), caplog.text, *(str(each.message) for each in recwarn)]
    assert TOKEN not in "".join(shown)
    assert "<token>" in "".join(shown) or "identity" in call
