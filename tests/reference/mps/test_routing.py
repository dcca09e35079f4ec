"""Gates on distant sites, on the tuned engines."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from qiskit.quantum_info import random_unitary

import opspread
from opspread import MPS, solve
from opspread.model.gates import SWAP, Gate
from opspread.reference.mps.engines.routing import route

from helpers import dense
from helpers.dense import CASES, CHAIN, hamiltonian_of, pauli_sum

RING = hamiltonian_of(CHAIN) + pauli_sum(
    5, (0.3, "XY", 1, 5), (-0.3, "YX", 1, 5), (0.4, "ZZ", 1, 3), (0.2, "XX", 2, 4), (0.2, "YY", 2, 4)
)


def product(gates, sites):
    matrix = np.eye(2**sites).reshape([2] * sites + [-1])
    for gate in gates:
        count = len(gate.sites)
        moved = np.tensordot(gate.matrix.reshape([2] * 2 * count), matrix, (range(count, 2 * count), gate.sites))
        matrix = np.moveaxis(moved, range(count), gate.sites)
    return matrix


@settings(max_examples=30)
@given(st.lists(st.tuples(st.sets(st.integers(0, 5), min_size=1, max_size=2), st.booleans()), max_size=12))
def test_routing_keeps_the_map(drawn):
    gates = [
        Gate(tuple(sorted(on)), SWAP if swap and len(on) == 2 else random_unitary(2 ** len(on), seed=seed).data, "")
        for seed, (on, swap) in enumerate(drawn)
    ]
    near = route(gates)
    assert all(gate.sites[-1] - gate.sites[0] < 2 for gate in near)
    assert_allclose(product(near, 6), product(gates, 6), atol=1e-12)


@pytest.mark.parametrize(
    ("pairs", "cuts"),
    [([(0, 2), (1, 3)], 4), ([(1, 2), (0, 2), (1, 3), (1, 2)], 4), ([(0, 5), (0, 5)], 9), ([(0, 5), (1, 5)], 9)],
)
def test_swaps_cancel_and_merge(pairs, cuts):
    assert len(route([Gate(pair, random_unitary(4, seed=1).data, "") for pair in pairs])) == cuts


@pytest.mark.parametrize(
    ("model", "operator", "engine"),
    [
        (RING, pauli_sum(5, (1, "Z", 2)), "u1"),
        (RING, pauli_sum(5, (1, "Y", 5)), "real"),
        *((*CASES[name][:2], "real") for name in ("long range", "lbits", "circuit")),
    ],
)
def test_every_amplitude_has_its_sign(model, operator, engine):
    state = opspread.operator_mps(model, 1, operator, method=MPS(engine=engine, dt=0.2, cutoff=1e-14))
    assert_allclose(state.to_dense().ravel(), dense.amplitudes(model, 1, operator).ravel(), atol=1e-5)


@pytest.mark.filterwarnings("ignore::opspread.AccuracyWarning", "ignore:.*as on a ring")
def test_a_truncated_ring_is_as_accurate_as_with_plain_swaps():
    ring = hamiltonian_of(opspread.XXZ.random(7, 2, seed=1)) + pauli_sum(7, (0.25, "XX", 1, 7), (0.25, "YY", 1, 7))
    whole, plain, *tuned = (
        solve(ring, [3], method=MPS(engine=engine, dt=0.3, order=2, max_bond=bond, cutoff=1e-12))
        for engine, bond in (("u1", 64), ("quimb", 32), ("u1", 32), ("real", 32))
    )
    for result in tuned:
        assert 1e-5 < result.discarded_weight[0] < 1.2 * plain.discarded_weight[0]
        assert abs(result.p_length - whole.p_length).sum() < 1.2 * abs(plain.p_length - whole.p_length).sum()
