"""The results of executor jobs as the REST interface gives them, from the stand-in."""

import json

import pytest
import xarray as xr
from qiskit import transpile
from qiskit_ibm_runtime import QiskitRuntimeService, Sampler

import opspread
from opspread import XXZ, InputError

from helpers.circuits import through_openqasm_2

CHAIN = XXZ([0.9, -0.4])


def test_exported_circuits_that_the_sampler_has_twirled(ibm, tmp_path):
    files = opspread.export(CHAIN, [0.25], "X1", out=tmp_path, layers=1, seed=1)
    device = QiskitRuntimeService().backend("ibm_manila")
    circuits = transpile([through_openqasm_2(path.read_text()) for path in files], device, seed_transpiler=1)
    sampler = Sampler(device, options={"twirling": {"enable_measure": True, "num_randomizations": 4}})
    decoded = sampler.run(circuits, shots=400).result()
    assert "measurement_flips" in ibm.jobs["job1"]["result"]
    (tmp_path / "job.json").write_text(ibm.jobs["job1"]["result"])
    options = {"manifest": tmp_path, "reference": False}
    xr.testing.assert_identical(
        opspread.analyze(tmp_path / "job.json", **options), opspread.analyze(decoded, **options)
    )


def test_the_jobs_of_our_own_run(ibm, tmp_path):
    folder = tmp_path / "run"
    options = {"shots": 1600, "layers": 4, "seed": 1, "executions_per_job": 1600, "yes": True}
    opspread.submit(CHAIN, [0.25], "X1", backend="ibm_manila", out=folder, **options)
    fetched = opspread.fetch(folder)
    files = [tmp_path / f"{name}-result.json" for name in ibm.jobs]
    for path, job in zip(files, ibm.jobs.values(), strict=True):
        path.write_text(job["result"])
    results = [json.loads(path.read_text()) for path in files]
    for source in (results, files[::-1]):
        xr.testing.assert_allclose(opspread.analyze(source, manifest=folder), fetched)
    with pytest.raises(InputError, match="has 2 jobs"):
        opspread.analyze(results[0], manifest=folder)
