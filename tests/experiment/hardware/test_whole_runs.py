"""From submission to result through the stand-in, with a job lost on the way."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import opspread
from opspread import XXZ

from helpers import dense, stand_in
from helpers.circuits import stepped

pytestmark = pytest.mark.usefixtures("no_shots_file")

# Release 0.1 wrote this run.json and sent these jobs, with `backend=service.backends()[0]` on two instances.
SENT_BY_0_1 = Path(__file__).parent / "sent_by_0_1"


def test_a_run_that_release_one_sent_and_filed_under_the_wrong_instance(ibm, tmp_path):
    order = json.loads(Path(shutil.copy(SENT_BY_0_1 / "run.json", tmp_path)).read_text())["order"]
    ibm.jobs |= json.loads((SENT_BY_0_1 / "jobs.json").read_text())
    assert (order["instance"], ibm.jobs["job1"]["instance"]) == (stand_in.INSTANCE, stand_in.FREE)
    ibm.jobs["job1"]["status"] = "Failed"
    with pytest.warns(UserWarning, match="1 of 2 jobs gave no shots"):
        assert opspread.fetch(tmp_path, reference=False).shots.values.tolist() == [1000, 1000]
    result = opspread.fetch(tmp_path, resubmit=True, yes=True)
    assert (result.shots.values.tolist(), result.agrees) == ([2000, 2000], True)
    old, _, new = ibm.jobs.values()
    assert (new["tags"], new["instance"]) == (old["tags"], old["instance"])
    for then, now in zip(stand_in.decode(old).items, stand_in.decode(new).items, strict=True):
        assert_allclose(stand_in.chances(now), stand_in.chances(then), atol=1e-9)


def test_a_list_of_chains_is_extrapolated_with_and_without_a_lost_job(ibm, tmp_path):
    chains = [XXZ([2.9, -0.4]), XXZ([0.2, 0.7])]
    options = {"shots": 8000, "layers": 8, "dt": 0.5, "seed": 1, "twirl": False, "executions_per_job": 16_000}
    opspread.submit(chains, [2], backend="ibm_manila", mitigate="extrapolate", out=tmp_path, yes=True, **options)
    masses = [dense.observables(stepped(chain, 2, dense.pauli_sum(2, (1, "Z", 1)), 0.5, 2))["mass"] for chain in chains]
    ibm.jobs["job2"]["status"] = "Failed"
    with pytest.warns(UserWarning, match="1 of 2 jobs gave no shots"):
        part = opspread.fetch(tmp_path)
    whole = opspread.fetch(tmp_path, resubmit=True, yes=True)
    assert (part.shots.item(), whole.shots.item(), whole.agrees) == (4000, 8000, True)
    for result in (part, whole):
        assert abs(result.mass.item() - np.mean(masses)) < 3 * result.mass_error.item() < np.ptp(masses) / 2
