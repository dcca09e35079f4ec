"""No result depends on a multiple of the identity in the Hamiltonian."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from opspread import ED, MPS, InputError, solve
from opspread.model.problem import pose
from opspread.model.schedule import schedule_for

from helpers.dense import CASES, hamiltonian_of, pauli_sum

KICKED = pauli_sum(
    3, *((np.pi / 4, "ZZ", j, j + 1) for j in (1, 2)), *((np.pi / 4, p, j) for p in "XZ" for j in (1, 2, 3))
)


def shifted(model, offset):
    return model + pauli_sum(model.num_qubits, (offset, "I", 1))


@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_gates_at_clifford_angles_stay(order):
    plain, moved = (schedule_for(pose(m, [2], None).model, 1, order) for m in (KICKED, shifted(KICKED, 0.3)))
    for one, other in zip(plain.gates(2), moved.gates(2), strict=True):
        assert one.sites == other.sites
        assert_array_equal(one.matrix, other.matrix)


@pytest.mark.parametrize("method", [None, ED(), MPS(), MPS(dt=0.5, order=1)])
@pytest.mark.parametrize("name", ["chiral, current", "complex, sum", "lbits"])
def test_every_variable_and_setting_stays(name, method):
    model, operator = hamiltonian_of(CASES[name][0]), CASES[name][1]
    plain, moved = (solve(m, [0.7], operator, method=method) for m in (model, shifted(model, -3e17)))
    assert plain.equals(moved)
    assert {key for key in plain.attrs if plain.attrs[key] != moved.attrs[key]} == {"hamiltonian"}


@pytest.mark.parametrize("method", [ED(), MPS()])
def test_an_offset_alone_moves_nothing(method):
    assert solve(pauli_sum(2, (5, "I", 1)), [1e15], "X1", method=method).length[0] == pytest.approx(1)


def test_an_offset_hides_no_imaginary_coefficient():
    with pytest.raises(InputError, match="not Hermitian"):
        solve(shifted(pauli_sum(2, (1 + 0.01j, "XX", 1, 2)), 1e12), [1])
