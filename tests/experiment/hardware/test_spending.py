"""What is said before money is spent, and the limits that the jobs keep to."""

import json

import pytest
from numpy.testing import assert_allclose
from qiskit_ibm_runtime import QiskitRuntimeService

import opspread
from opspread import XXZ, BackendError, InputError
from opspread.circuits.backends import ibm_program
from opspread.circuits.backends.rehearsal import fake_device
from opspread.experiment.hardware import submit as submitting
from opspread.experiment.hardware.job_folder import JobFolder
from opspread.experiment.sampling import Split

from helpers import stand_in
from helpers.stand_in import FREE, Fault

CHAIN = XXZ([0.9, -0.4])
BARE = {"layers": 4, "dt": 0.5, "seed": 1, "twirl": False, "decouple": False, "yes": True}
COMMAND = "run --fields 0.9,-0.4 --times 1 --dt 0.5 --layers 4 --seed 1 --no-twirl --no-decouple --out run"


@pytest.fixture
def free(ibm, monkeypatch):
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", FREE)
    ibm.status = "Queued"
    return ibm


def test_the_question_names_who_pays_and_warns_if_the_run_will_not_fit(free, cli, monkeypatch):
    monkeypatch.setattr("builtins.input", lambda: "n")
    err = cli(f"{COMMAND} --backend ibm_athens --shots 800")[2]
    assert "Instance mine, plan open: 200 s left." in err
    assert "not fit" not in err
    err = cli(f"{COMMAND} --backend ibm_athens --shots 630000")[2]
    assert err.index("200 s left, too little") < err.index("Warning: This run will not fit") < err.index("Submit?")
    free.instances[FREE].usage = {"usage_limit_reached": True}
    assert "has 0 s left" in cli(f"{COMMAND} --backend ibm_athens --dry-run")[2]
    free.faults = [Fault("GET instances/usage", 403)]
    assert "IBM names no time left" in cli(f"{COMMAND} --backend ibm_athens --dry-run")[1]
    assert not free.jobs


@pytest.mark.parametrize(("share", "warns"), [(0.79, False), (0.81, True)])
def test_a_run_that_takes_most_of_the_time_left_draws_a_warning(free, recwarn, share, warns):
    options = BARE | {"backend": "ibm_athens", "shots": 200_000, "dry_run": True}
    needed = opspread.submit(CHAIN, [1], **options).qpu_seconds.item()
    free.instances[FREE].usage = {"usage_limit_seconds": round(needed / share), "usage_consumed_seconds": 0}
    opspread.submit(CHAIN, [1], **options)
    assert any("may not fit" in str(each.message) for each in recwarn) == warns


def test_the_free_plan_has_ibms_free_devices(free):
    with pytest.raises(InputError, match="ibm_kingston") as refusal:
        opspread.submit(CHAIN, [1], backend="ibm_berlin", dry_run=True, **BARE)
    assert all(name in str(refusal.value) for name in ("ibm_fez", "ibm_marrakesh"))
    assert opspread.submit(CHAIN, [1], backend="ibm_kingston", dry_run=True, **BARE).plan == "open"


@pytest.mark.parametrize("name", ["fake_kingston", "fake_berlin"])
def test_each_execution_pays_for_the_pause_the_reset_and_the_circuit(monkeypatch, name):
    """Berlin reports no reset."""
    seen, chunks = [], submitting._chunks
    monkeypatch.setattr(submitting, "_chunks", lambda *given: seen.extend(given[2]) or chunks(*given))
    quote = opspread.submit(CHAIN, [1], backend=name, shots=100_000, dry_run=True, **BARE)
    device, [placed] = fake_device(name), seen
    steps = ["reset"] if "reset" in device.target else ["measure", "x"]
    reset = sum(device.target[step][0,].duration for step in steps)
    each = device.configuration().default_rep_delay + reset + placed.circuits[None].estimate_duration(device.target)
    assert quote.qpu_seconds.item() == pytest.approx(2 + 200_000 * each, abs=200_000 * reset / 20)


@pytest.mark.parametrize("call", ["GET backends", "GET plan-mine"])
def test_a_busy_free_instance_is_not_passed_over_for_a_paid_one(ibm, monkeypatch, call):
    monkeypatch.delenv("QISKIT_IBM_INSTANCE")
    ibm.instances[FREE].devices = ["ibm_manila"]
    ibm.faults = [Fault(call, 429, 2, instance=FREE if "backends" in call else None)]
    assert opspread.submit(CHAIN, [1], backend="ibm_manila", dry_run=True, **BARE).plan == "open"


def test_each_job_has_a_cap_which_doubles_once_it_is_hit(free, tmp_path, capsys):
    quote = opspread.submit(CHAIN, [1], backend="ibm_athens", shots=40_000, out=tmp_path, **BARE)
    cap = free.jobs["job1"]["cost"]
    assert cap == quote.most_qpu_seconds == pytest.approx(2 * quote.qpu_seconds + 60, abs=1)
    free.work(cap + 1)
    with pytest.raises(BackendError, match="limit of QPU time"):
        opspread.fetch(tmp_path)
    capsys.readouterr()
    assert opspread.fetch(tmp_path, resubmit=True, yes=True) is None
    question = capsys.readouterr().err
    assert f"capped at {2 * cap} s" in question
    assert "plan open: 200 s left" in question
    free.work(cap + 1)
    assert free.jobs["job2"]["status"] == "Completed"


@pytest.mark.parametrize(
    ("lifetime", "details", "batches"), [(600, True, 4), (8 * 3600, True, 1), (8 * 3600, False, 4)]
)
def test_no_job_outlives_its_batch(free, tmp_path, lifetime, details, batches):
    free.instances[FREE].batch_lifetime, free.instances[FREE].usage = lifetime, {}
    free.faults = [] if details else [Fault("GET sessions/.*", 403)]
    options = BARE | {"layers": 8, "shots": 2_000_000, "executions_per_job": 500_000}
    quote = opspread.submit(CHAIN, [1], backend="ibm_athens", out=tmp_path, **options)
    assert quote.qpu_seconds > 1000
    free.work(1.5 * float(quote.qpu_seconds) / 8)
    assert [job["status"] for job in free.jobs.values()] == ["Completed"] * 8
    assert [batch["accepting_jobs"] for batch in free.sessions] == [False] * batches
    assert len(free.pauses) == 3  # The sixth job, and each after it, waits for its minute.


def test_a_batch_that_has_closed_is_replaced(free, tmp_path):
    free.on_job = lambda job: free.sessions[0].update(accepting_jobs=False)
    opspread.submit(CHAIN, [1], backend="ibm_athens", shots=800, executions_per_job=800, out=tmp_path, **BARE)
    assert [job["session_id"] for job in free.jobs.values()] == ["batch1", "batch2"]


def test_the_servers_dry_run_reaches_only_the_mock_device(ibm, cli, tmp_path):
    command = f"{COMMAND} --backend ibm_manila --shots 800 --executions-per-job 800 --server-dry-run"
    code, out, _ = cli(command)
    assert (code, "accepts every job, and puts the QPU time at 14 s" in out) == (0, True)
    ibm.status = "Failed"
    code, _, err = cli(command)
    assert (code != 0, "refused 2 of 2 jobs" in err, "fridge" in err) == (True, True, True)
    assert [job["backend"] for job in ibm.jobs.values()] == ["mock_manila"] * 4
    assert not (tmp_path / "run").exists()


def test_dry_runs_that_cannot_be_had_are_refused(ibm, tmp_path):
    device = QiskitRuntimeService(instance=FREE).backend("ibm_athens")
    mock = QiskitRuntimeService().backend("mock_manila")
    for backend, dry_run, message in [
        (device, "server", "no server-side dry run"),
        ("fake_boston", "server", "needs a real device"),
        (device, "sever", "Did you mean 'server'"),
        (mock, False, "random bits"),
    ]:
        with pytest.raises(InputError, match=message):
            opspread.submit(CHAIN, [1], backend=backend, dry_run=dry_run, out=tmp_path, **BARE)
    assert not ibm.jobs


@pytest.mark.parametrize(("twirl", "decouple"), [(True, True), (True, False), (False, True), (False, False)])
def test_the_estimates_cover_what_the_client_sends(free, tmp_path, monkeypatch, twirl, decouple):
    seen, chunks = [], submitting._chunks
    monkeypatch.setattr(submitting, "_chunks", lambda *given: seen.extend(given[2]) or chunks(*given))
    chains = [XXZ([0.9, -0.4]), XXZ([0.2, 0.7])]
    options = BARE | {"twirl": twirl, "decouple": decouple, "mitigate": "extrapolate", "shots": 800}
    opspread.submit(chains, [2], backend="ibm_athens", out=tmp_path, **options)
    [job], [placed] = free.jobs.values(), seen
    load = placed.load_of_a_layer(Split(200, [1, 1, 1, 1]))
    assert 1 <= 4 * load.instructions / stand_in.instructions(job) < 1.5
    assert job["bytes"] < placed.upload + 11 * 8 * load.values + 10_000


def test_times_whose_circuits_are_too_large_for_one_upload_are_split(free, tmp_path, monkeypatch):
    monkeypatch.setattr(submitting, "_MOST_CIRCUIT_BYTES", 1)
    opspread.submit(CHAIN, [1, 2], backend="ibm_athens", shots=800, out=tmp_path, **BARE)
    assert JobFolder.open(tmp_path).submission.chunks == [[(time, [0, 1, 2, 3], None)] for time in (0, 1)]
    monkeypatch.setattr(submitting, "_LARGEST_UPLOAD", 1)
    with pytest.raises(InputError, match="Take a larger dt"):
        opspread.submit(CHAIN, [1, 2], backend="ibm_athens", dry_run=True, **BARE)


@pytest.mark.parametrize(("chains", "mitigate"), [(CHAIN, "extrapolate"), ([CHAIN, XXZ([0.2, 0.7])], True)])
def test_preparing_each_circuit_once_sends_what_the_client_would(free, tmp_path, monkeypatch, chains, mitigate):
    """The angles of one chain are fixed, and those of several are parameters."""
    options = BARE | {"twirl": True, "decouple": True, "mitigate": mitigate, "shots": 800, "layers": 2}
    opspread.submit(chains, [0.5], backend="ibm_athens", out=tmp_path / "quick", **options)
    monkeypatch.setitem(ibm_program.TESTED_RELEASES, "samplomatic", ())
    opspread.submit(chains, [0.5], backend="ibm_athens", out=tmp_path / "plain", **options)
    quick, plain = free.jobs.values()
    assert quick["bytes"] < plain["bytes"]
    for ours, theirs in zip(stand_in.decode(quick).items, stand_in.decode(plain).items, strict=True):
        assert (ours.shape, ours.circuit.count_ops()) == (theirs.shape, theirs.circuit.count_ops())
        assert_allclose(
            stand_in.chances(ours), stand_in.chances(theirs), atol=1e-5
        )  # The twirled angles have single precision.
    for job in (quick, plain):
        program = job["params"]["quantum_program"]
        del (
            program["circuits"],
            program["items"],
            program["passthrough_data"]["post_processor"]["options"]["environment"],
        )
    assert json.dumps(quick["params"], sort_keys=True) == json.dumps(plain["params"], sort_keys=True)
