"""A forked process inherits pools of threads without their threads."""

import os
import subprocess
import sys

import pytest

from opspread.base import forks

SCRIPT = """
import multiprocessing, os, sys
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp

device = GenericBackendV2(4, coupling_map=[[0, 1], [1, 2], [2, 3]], seed=1)
period = QuantumCircuit(3)
period.append(PauliEvolutionGate(SparsePauliOp(["XYZ", "ZZX", "IXY"], [0.3, 0.5, 0.7]), 0.4), range(3))
transpile(period, device, optimization_level=3)  # The user's own code starts Qiskit's pool.

def work():
    import opspread
    measured = opspread.run(opspread.XXZ([0.9, -0.4]), [1], backend=device, dt=1, shots=99, layers=2, seed=1)
    solved = opspread.solve(period, [1], method="ed")
    assert not {"QISKIT_IN_PARALLEL", "QISKIT_FORCE_THREADS"} & set(os.environ)
    return measured.length.item(), solved.length.item()

with multiprocessing.get_context("fork").Pool(1) as pool:
    assert "opspread" not in sys.modules
    print(*pool.apply_async(work).get(timeout=60))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_worker_transpiles_and_synthesises_after_its_parent_has():
    threads = {f"{name}_NUM_THREADS": "2" for name in ("OMP", "RAYON")}
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(command, env=os.environ | threads, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 0, done.stderr
    measured, solved = map(float, done.stdout.split())
    assert 1 <= measured <= 2
    assert 1 < solved < 3


def test_qiskits_switches_are_touched_only_in_a_fork_and_put_back(monkeypatch):
    monkeypatch.setenv("QISKIT_FORCE_THREADS", "TRUE")
    usual = dict(os.environ)
    monkeypatch.setattr(forks, "_is_forked", lambda: False)
    with forks.safe_after_fork():
        assert os.environ == usual
    monkeypatch.setattr(forks, "_is_forked", lambda: True)
    with forks.safe_after_fork():
        with forks.safe_after_fork():
            pass
        assert (os.environ["QISKIT_IN_PARALLEL"], os.environ["QISKIT_FORCE_THREADS"]) == ("TRUE", "FALSE")
    assert os.environ == usual
