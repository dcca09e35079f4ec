"""Rehearsals with the calibration of a real device, which the stand-in serves."""

import numpy as np
import pytest
from qiskit_ibm_runtime import QiskitRuntimeService

import opspread
from opspread import XXZ, InputError, Rehearsal

CHAIN = XXZ([0.9, -0.4])
SMALL = {"shots": 2000, "layers": 4, "dt": 1, "seed": 1}


@pytest.mark.parametrize("by_name", [True, False])
def test_a_rehearsal_of_a_real_device_never_submits(ibm, tmp_path, by_name):
    device = Rehearsal("ibm_manila" if by_name else QiskitRuntimeService().backend("ibm_manila"), noise_scale=1.5)
    result = opspread.run(CHAIN, [1], backend=device, yes=True, **SMALL)
    assert result.attrs["backend"] == "rehearsal of ibm_manila"
    assert result.parity_violation > 0.05
    assert "instance" not in opspread.run(CHAIN, [1], backend=device, dry_run=True, **SMALL).attrs
    with pytest.raises(InputError, match="nothing to submit"):
        opspread.submit(CHAIN, [1], backend=device, out=tmp_path, yes=True, **SMALL)
    with pytest.raises(InputError, match="needs a real device"):
        opspread.run(CHAIN, [1], backend=device, dry_run="server", **SMALL)
    with pytest.raises(InputError, match="rehearsal has no jobs"):
        opspread.fetch(tmp_path, backend=device, resubmit=True, yes=True)
    assert "GET backends/ibm_manila/properties" in ibm.calls
    assert not [call for call in ibm.calls if "jobs" in call or "sessions" in call]


@pytest.mark.parametrize("flag", ["--noise-scale 1", "--noise-scale 0", "--scatter 0.5"])
def test_either_flag_turns_a_command_into_a_rehearsal(ibm, cli, flag):
    command = f"run --fields 0.9,-0.4 --times 1 --dt 1 --shots 2000 --seed 1 --backend ibm_manila --yes {flag}"
    code, out, _ = cli(command)
    assert (code, "backend rehearsal of ibm_manila" in out) == (0, True)
    code, _, err = cli(f"{command} --no-wait --out run")
    assert (code, "not for rehearsal of ibm_manila" in err) == (2, True)
    assert not ibm.jobs


def test_a_hardware_run_keeps_the_noise_that_was_reported_when_it_was_sent(ibm, tmp_path):
    """The stand-in has an error of 15/16 % on each two-qubit gate, and no other."""
    options = SMALL | {"shots": 40_000, "twirl": False, "decouple": False}
    quote = opspread.submit(CHAIN, [1], backend="ibm_manila", out=tmp_path, yes=True, **options)
    ibm.calls.clear()
    result = opspread.fetch(tmp_path, reference=False)
    assert not [call for call in ibm.calls if call.endswith("properties")]
    ratio_of_all_errors = quote.two_qubit_gates * 0.01 * 15 / 16 / -np.log(quote.error_free_share)
    assert result.noise_ratio.item() == pytest.approx(ratio_of_all_errors.item(), rel=0.15)
    (tmp_path / "job1.json").write_text(ibm.jobs["job1"]["result"])
    for again in (opspread.analyze(tmp_path), opspread.analyze(tmp_path / "job1.json", manifest=tmp_path)):
        assert again.noise_ratio == result.noise_ratio
