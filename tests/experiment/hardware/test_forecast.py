"""What a dry run says before anything is paid, and how the circuits are divided among jobs."""

import json
from collections import Counter

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from opspread import XXZ, InputError, run, solve, submit
from opspread.experiment.hardware.chunks import Load, in_chunks

from helpers import dense
from helpers.circuits import stepped

ON_BOSTON = {"backend": "fake_boston", "dt": 0.5, "seed": 1}


@pytest.mark.parametrize("mitigate", [True, "extrapolate"])
def test_the_expected_error_bar_is_near_that_of_the_rehearsal(mitigate):
    chain = XXZ.random(3, 1, seed=4)
    quote = submit(chain, [1, 6], dry_run=True, mitigate=mitigate, **ON_BOSTON)
    ratio = quote.expected_error / run(chain, [1, 6], mitigate=mitigate, reference=False, **ON_BOSTON).length_error
    assert ((ratio > 0.5) & (ratio < 2)).all()
    assert quote.executions.values.tolist() == [(4 if mitigate == "extrapolate" else 2) * 32 * 7 * 90] * 2


def test_each_time_can_have_its_own_shots(cli):
    chain, options = XXZ([0.9, -0.4]), ON_BOSTON | {"layers": 4, "shots": [4000, 36_000]}
    quote, result = submit(chain, [1, 1], dry_run=True, **options), run(chain, [1, 1], **options)
    assert (quote.executions.values.tolist(), result.shots.values.tolist()) == ([8000, 72_000], [4000, 36_000])
    shot_noise = np.sqrt(quote.expected_error**2 - quote.expected_systematic**2)
    assert shot_noise[0] / shot_noise[1] == pytest.approx(3, rel=0.35)
    assert "shots 300 to 5000" in cli("run --fields 1,2 --times 1,2 --shots 5000,300")[1]
    assert "ambiguous" in cli("run --fields 1,2 --times 1,2 --shots 20,500")[2]
    assert "3 numbers for 2 times" in cli("run --fields 1,2 --times 1,2 --shots 1e3,2e3,3e3")[2]


def test_a_dry_run_of_run_is_that_of_the_command_and_writes_nothing(cli, tmp_path):
    chain, options = XXZ([0.9, -0.4]), {"backend": "fake_manila", "shots": 3200, "dt": 0.5, "seed": 1, "twirl": False}
    quote = run(chain, [1], dry_run=True, out=tmp_path / "run", **options)
    assert (quote.qubits.item(), quote.executions.item()) == (4, 2 * 3200)
    assert not (tmp_path / "run").exists()
    xr.testing.assert_identical(quote, submit(chain, [1], dry_run=True, **options))
    line = "run --fields 0.9,-0.4 --times 1 --backend fake_manila --shots 3200 --dt 0.5 --seed 1 --no-twirl --dry-run"
    assert json.loads(cli(f"{line} --json")[1])["expected_error"] == quote.expected_error.values.tolist()
    for wrong, message in (({"backend": "aer", "twirl": None}, "or a fake one"), ({"max_bond": 4}, "for backend=")):
        with pytest.raises(InputError, match=message):
            run(chain, [1], dry_run=True, **options | wrong)


def test_a_hopeless_time_and_a_long_step_are_named(cli):
    code, out, _ = cli("run --fields 0.3,-5.8,0.4 --times 1,100 --dt 1 --backend fake_boston --dry-run")
    assert code == 0
    assert all(words in out for words in ("error bar", "Trotter", "Hopeless at t = 100:", "would do"))


def test_fewer_sites_are_suggested_only_where_they_give_the_same_answer():
    chain = XXZ([0.2, -0.3, 9, -9, 5, -4])
    quote = submit(chain, [2], dry_run=True, **ON_BOSTON)
    sites = quote.sites_needed.item()
    assert f"first {sites} sites" in quote.attrs["advice"]
    assert abs(solve(XXZ(chain.fields[:sites]), [2]).length - solve(chain, [2]).length) < 0.01
    assert sites < 5
    clean = submit(XXZ(np.zeros(4)), [4], dry_run=True, **ON_BOSTON)
    assert (clean.sites_needed.item(), "first" in clean.attrs["advice"]) == (4, False)
    operator = dense.pauli_sum(4, (1, "Z", 1))
    gates, true = stepped(XXZ(np.zeros(4)), 4, operator, 0.5, 2), dense.amplitudes(XXZ(np.zeros(4)), 4, operator)
    shifts = [abs(dense.observables(gates)[name] - dense.observables(true)[name]) for name in ("length", "mass")]
    assert clean.trotter_error.item() == pytest.approx(max(shifts), abs=1e-6)


@given(st.integers(1, 5), st.integers(1, 3), st.integers(1, 4), st.integers(0, 3), st.integers(4, 40), st.booleans())
def test_jobs_hold_every_circuit_once_and_within_every_limit(chains, pairs, times, tightest, room, folded):
    loads = [Load(*[time + 1] * 4) for time in range(times)]
    limit = Load(*(room if kind == tightest else 1e9 for kind in range(4)))
    jobs = in_chunks(loads, limit, [1] * times, chains=chains, layers=2 * pairs * chains, folded=folded)
    seen = Counter((pub.time, layer, pub.half) for job in jobs for pub in job for layer in pub.layers)
    halves = [(None, layer // chains % 2)[: 1 + folded] for layer in range(2 * pairs * chains)]
    assert seen == Counter((t, layer, half) for t in range(times) for layer, both in enumerate(halves) for half in both)
    assert all(sum((pub.time + 1) * len(pub.layers) for pub in job if pub.half is None) <= room for job in jobs)


def test_every_time_and_kind_has_the_same_mean_place_in_a_job():
    [job] = in_chunks([Load(1, 1, 1, 1)] * 3, Load(*[1e9] * 4), [1, 1, 1], chains=5, layers=10, folded=True)
    order = [(pub.time, pub.half is None) for pub in job for _ in pub.layers]
    assert len({np.mean([k for k, each in enumerate(order) if each == key]) for key in set(order)}) == 1
