"""A time average is accurate, carries its error, or is refused."""

import re

import numpy as np
import pytest
from qiskit import QuantumCircuit

import opspread
from opspread import XXZ, InputError, solve, time_average

from helpers.dense import hamiltonian_of


def advised_times(result):
    with pytest.raises(InputError, match="do not resolve") as refusal:
        time_average(result)
    return re.search('"(.*)" would do', str(refusal.value))[1]


@pytest.mark.parametrize("times", ["log:1:1e4:5", [1e4]])
def test_sparse_times_are_refused_with_times_that_would_do(times):
    chain = XXZ.random(6, 2, seed=1)
    average = time_average(solve(chain, advised_times(solve(chain, times))))
    assert average.length.item() == pytest.approx(2.056, abs=2e-3)


@pytest.mark.parametrize("form", [lambda chain: chain, hamiltonian_of])
def test_times_that_miss_every_swing_are_refused(form):
    """Two sites without fields have the length 2 − cos⁴(Jt/2), which is 1 at all these times."""
    model = form(XXZ([0, 0], delta=0, hopping=8 * np.pi))
    average = time_average(solve(model, advised_times(solve(model, "0:2:9"))))
    assert average.length.item() == pytest.approx(2 - 3 / 8, abs=1e-3)


@pytest.mark.parametrize("disorder", [0, 2, 8])
def test_the_steps_of_the_paper_pass_and_carry_their_error(disorder):
    fine = solve(XXZ.random(5, disorder, seed=2), "0:5:101", "Z2")
    average = time_average(fine.isel(time=slice(None, None, 20)))
    for name in ("length", "mass"):
        assert abs(average[name] - fine[name].integrate("time") / 5) < 2 * average[f"{name}_error"] < 0.1


def swaps(sites, rng=None):
    period = QuantumCircuit(sites)
    period.swap(0, sites - 1)
    return period


def test_a_circuit_needs_every_period_and_then_has_no_error(tmp_path):
    assert advised_times(solve(swaps(4), [2, 4])) == "0:4:5"
    swept = opspread.sweep({"model": swaps, "sites": 4, "times": "0:4:5", "seed": 1}, tmp_path, workers=1)
    for result in (solve(swaps(4), "0:4:5"), swept):
        average = time_average(result)
        assert (average.length.item(), average.length_error.item()) == pytest.approx((2.5, 0))


def test_a_sweep_knows_how_fast_the_models_of_a_function_are(tmp_path):
    def fast(sites, rng):
        return XXZ([0] * sites, delta=0, hopping=8 * np.pi)

    advised_times(opspread.sweep({"model": fast, "sites": 2, "times": "0:2:9", "seed": 1}, tmp_path, workers=1))
