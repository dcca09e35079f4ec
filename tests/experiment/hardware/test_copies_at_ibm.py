"""Runs with several copies of the circuit, against the stand-in."""

import json

import numpy as np
import pytest
import xarray as xr

import opspread
from opspread import XXZ

from helpers import dense, stand_in

# The chains spread at very different rates, so a shot that is put down to the wrong chain or layer shows.
CHAINS = [XXZ([0.9, -0.4], hopping=hopping) for hopping in (0.1, 2.2, 4.2)]
OPTIONS = {"dt": 0.5, "seed": 1, "yes": True}


def qubits_measured(job):
    """For each bit of a job's first circuit."""
    circuit = stand_in.decode(job).items[0].circuit
    find = circuit.find_bit
    read = {find(op.clbits[0]).index: find(op.qubits[0]).index for op in circuit.data if op.name == "measure"}
    return [read[bit] for bit in sorted(read)]


@pytest.mark.parametrize(
    ("protocol", "device", "copies", "layers", "mitigate"),
    [("bell", "ibm_kingston", 3, 6, "extrapolate"), ("echo", "ibm_kingston", 2, 54, True)],
)
def test_each_copy_measures_each_chain_as_dense_matrices_say(
    ibm, tmp_path, monkeypatch, protocol, device, copies, layers, mitigate
):
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", stand_in.FREE)
    options = OPTIONS | {"protocol": protocol, "copies": copies, "layers": layers, "mitigate": mitigate}
    quote = opspread.submit(CHAINS, [0.5], backend=device, shots=100 * layers, out=tmp_path / "run", **options)
    result = opspread.fetch(tmp_path / "run")
    assert quote.copies == result.copies == copies
    assert result.shots == copies * 100 * layers
    assert sorted(qubits_measured(ibm.jobs["job1"])) == sorted(np.ravel(json.loads(result.attrs["copy_qubits"])))
    assert result.agrees

    shots = xr.load_dataset(tmp_path / "run" / "shots.nc")
    signal = shots.isel(shot=(~shots.calibration & ~shots.folded).values)
    at_site_2 = signal.pauli[:, 1] != 0 if protocol == "bell" else 1.5 * signal.flipped[:, 1]
    found = at_site_2.groupby(signal.copy_index * len(CHAINS) + signal.chain_index).mean().values.reshape(copies, -1)
    expected = [
        dense.observables(dense.amplitudes(chain, 0.5, dense.pauli_sum(2, (1, "Z", 1))))["density"][1]
        for chain in CHAINS
    ]
    assert np.diff(expected).min() > 0.3
    assert np.abs(found - expected).max() < 0.15  # shot noise, the few states, and 1% of errors a gate


def test_a_lost_job_is_sent_again_to_the_same_qubits_though_the_calibration_has_changed(ibm, tmp_path, monkeypatch):
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", stand_in.FREE)
    folder = tmp_path / "run"
    options = OPTIONS | {"backend": "ibm_kingston", "copies": 3, "layers": 6, "shots": 600, "executions_per_job": 800}
    quote = opspread.submit(CHAINS, [0.5], out=folder, **options)
    ibm.jobs["job2"]["status"] = "Failed"
    with pytest.warns(UserWarning, match="1 of 2 jobs gave no shots"):
        partial = opspread.fetch(folder)
    assert partial.agrees
    assert not partial.copy_dropped.any()  # They lack different chains, and that is no fault of theirs.
    assert partial.shots == 3 * 400
    assert set(xr.load_dataset(folder / "shots.nc").chain_index.values) == {0, 1, 2}  # The copies ran all the chains.

    used = set(np.ravel(json.loads(quote.attrs["copy_qubits"])))
    bundled = stand_in._bundled
    today = json.loads(json.dumps(bundled("props", "ibm_kingston")))
    for gate in today["gates"]:
        if gate["gate"] == "cz" and used.issuperset(gate["qubits"]):
            next(each for each in gate["parameters"] if each["name"] == "gate_error")["value"] = 0.1
    monkeypatch.setattr(stand_in, "_bundled", lambda kind, device: today if kind == "props" else bundled(kind, device))
    assert opspread.submit(CHAINS, [0.5], dry_run=True, **options).attrs["copy_qubits"] != quote.attrs["copy_qubits"]
    whole = opspread.fetch(folder, resubmit=True, yes=True)
    assert qubits_measured(ibm.jobs["job3"]) == qubits_measured(ibm.jobs["job2"])
    assert whole.shots == 3 * 600
    assert whole.agrees

    files = [tmp_path / f"{name}.json" for name in ("job1", "job3")]
    for path in files:
        path.write_text(ibm.jobs[path.stem]["result"])
    xr.testing.assert_allclose(opspread.analyze(files, manifest=folder), whole)
