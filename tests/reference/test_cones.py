"""The reference of a run on a lattice is solved on the light cone alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from opspread import ED, MPS
from opspread.model.ensemble import pose_all
from opspread.model.schedule import schedule_for
from opspread.reference.cones import draw_strings
from opspread.reference.under_gates import Reference

from helpers import dense
from helpers.lattices import ising, kicked_ising, shuffled, square


@pytest.mark.parametrize("method", [None, MPS(max_bond=256), ED(), ED(window=8)])
@pytest.mark.parametrize("build", [kicked_ising, ising])
def test_it_is_that_of_the_whole_lattice(build, method):
    operator = dense.pauli_sum(8, (1, "Z", 3))
    ensemble = pose_all(build(shuffled(square(2, 4), 1)), [2, 0, 1, 3, 2], operator)
    reference = Reference.of(ensemble, 1.0, 1, method, progress=False)
    schedule = schedule_for(ensemble.problems[0].model, 1.0, 1)
    for index, time in enumerate(ensemble.times[:4]):
        v = dense.product_of(schedule.gates(time), 8)
        expected = dense.observables(dense.expand(v @ operator.to_matrix() @ v.conj().T))
        found = reference.solutions[0].observables.at(index)
        for name in ("p_length", "p_mass", "length", "mass", "otoc"):
            assert_allclose(getattr(found, name), expected[name], atol=1e-6)


def test_a_wide_lattice_costs_what_its_cone_does():
    """A hurried reference has no time for 400 sites in a row."""
    small = pose_all(kicked_ising(square(5, 5)), [3], "Z13")
    wide = pose_all(kicked_ising(shuffled(square(20, 20), 1)), [3], "Z211")
    expected, found = (Reference.of(each, 1, 1, None, progress=False, hurried=True).average() for each in (small, wide))
    assert not found.doubtful.any()
    assert_allclose(found.observables.p_mass[:, :26], expected.observables.p_mass, atol=1e-9)
    [strings] = draw_strings(wide.problems[0], 1, 1, 4000, np.random.default_rng(1))
    assert np.flatnonzero(strings.any(axis=0)).tolist()[::6] == [170, 210, 250]
    assert np.count_nonzero(strings, axis=1).mean() == pytest.approx(expected.observables.mass[0], abs=0.2)
