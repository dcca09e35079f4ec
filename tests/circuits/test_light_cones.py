"""Pruned light cones give the same operator as all the gates do, with few qubits and in few moments."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator, random_unitary

from opspread import XXZ, LBit
from opspread.circuits.light_cones import light_cones
from opspread.circuits.moments import depth
from opspread.model.problem import pose
from opspread.model.schedule import schedule_for

from helpers.dense import pauli_sum, product_of
from helpers.lattices import heavy_hex, ising, kicked_ising, shuffled, square

SITES = 6


def cone_of(model, time, operator, *, pruned=True, dt=0.5, order=2):
    [cone] = light_cones([pose(model, [time], operator)], dt, order, pruned=pruned)
    return cone.active, cone.chains[0]


def total_x(sites):
    return pauli_sum(sites, *((1, "X", site + 1) for site in range(sites)))


def pairs_in(gates):
    return sum(len(gate.sites) == 2 for gate in gates)


def evolved(operator, unitary):
    return unitary @ operator.to_matrix() @ unitary.conj().T


def mostly_commuting(rng):
    """Mostly diagonal gates, in a basis that is turned on some sites."""
    circuit = QuantumCircuit(SITES)
    one_site = ["rz", "rz", "s", "x", "h", "rx"]
    two_site = ["rzz"] * 6 + ["cz", "cp", "cx", "cx", "rxx", "ryy", "rzx", "swap", "cx rz cx"]
    for _ in range(rng.integers(5, 22)):
        a, b = rng.choice(SITES, 2, replace=False).tolist()
        name = rng.choice(one_site if rng.random() < 0.25 else two_site)
        for part in name.split():
            angles = [rng.uniform(-3, 3)] if part[0] == "r" or part == "cp" else []
            getattr(circuit, part)(*angles, *([b] if part in one_site else [a, b]))
    turn = QuantumCircuit(SITES)
    for site in np.flatnonzero(rng.random(SITES) < 0.2).tolist():
        turn.unitary(random_unitary(2, seed=rng), [site])
    return turn.compose(circuit).compose(turn.inverse())


def random_operator(rng):
    terms = []
    for _ in range(rng.choice([1, 1, 1, 2])):
        where = rng.choice(SITES, rng.choice([1, 1, 2, 3]), replace=False) + 1
        terms.append((rng.uniform(0.5, 1), "".join(rng.choice(list("XYZZ"), len(where))), *where))
    return pauli_sum(SITES, *terms)


def test_random_circuits_give_the_same_operator():
    kept = met = 0
    for seed in range(120):
        rng = np.random.default_rng(seed)
        period, operator, time = mostly_commuting(rng), random_operator(rng), 1 + seed % 3
        _, gates = cone_of(period, time, operator)
        exact = np.linalg.matrix_power(Operator(period).data.conj().T, time)
        assert_allclose(evolved(operator, product_of(gates, SITES)), evolved(operator, exact), atol=1e-11)
        kept += pairs_in(gates)
        met += pairs_in(cone_of(period, time, operator, pruned=False)[1])
    assert kept < 0.8 * met


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("time", [0.2, 1.2])
def test_hamiltonians_give_the_same_operator(order, time):
    three_body = pauli_sum(SITES, (0.4, "ZXZ", 1, 2, 4), (0.3, "XY", 5, 6), (0.7, "Z", 3))
    operator = pauli_sum(SITES, (1, "Z", 2))
    for model in (ising(square(2, 3)), ising(square(2, 3)) + three_body, XXZ.random(SITES, 2, seed=1)):
        _, gates = cone_of(model, time, operator, order=order)
        every_gate = schedule_for(pose(model, [time], operator).model, 0.5, order).gates(time)
        expected = evolved(operator, product_of(every_gate, SITES))
        assert_allclose(evolved(operator, product_of(gates, SITES)), expected, atol=1e-11)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("written", ["rzz", "with cx", "compiled"])
def test_the_cone_of_a_kicked_ising_model_is_a_diamond_in_any_order(seed, written):
    period = kicked_ising(shuffled(square(7, 7), seed), with_cx=written == "with cx")
    if written == "compiled":
        period = transpile(period, basis_gates=["cz", "rz", "sx"], optimization_level=1)
    active, gates = cone_of(period, 3, "Z25")
    assert active == [site for site in range(49) if abs(site // 7 - 3) + abs(site % 7 - 3) <= 2]
    assert pairs_in(gates) == 4 + 16


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("bonds", "colours"), [(square(6, 6), 4), (heavy_hex(5), 3), (square(1, 20), 2)])
def test_commuting_gates_take_as_many_moments_as_a_site_has_bonds(bonds, colours, seed):
    period = kicked_ising(shuffled(bonds, seed) if seed else bonds)
    everywhere = total_x(period.num_qubits)
    assert depth(cone_of(period, 3, everywhere)[1]) == 3 * colours
    assert depth(cone_of(period, 3, everywhere, pruned=False)[1]) > 3 * colours


def test_the_two_halves_of_a_trotter_step_merge_where_they_commute():
    model, everywhere = ising(square(4, 4)), total_x(16)
    assert depth(cone_of(model, 2, everywhere, pruned=False)[1]) == 4 * 6 + 1
    assert depth(cone_of(model, 2, everywhere)[1]) == 4 * 4 + 1


def test_a_gate_may_commute_with_a_string_but_with_none_of_its_letters():
    period = QuantumCircuit(3)
    period.rzz(0.3, 1, 2)
    period.rxx(0.4, 0, 1)
    assert cone_of(period, 5, "Z1 Z2") == ([0, 1], [])


def test_lbits_need_each_coupling_of_the_operators_site_once():
    chain = LBit.random(6, 1.0, seed=1)
    _, gates = cone_of(chain, 10, "X1")
    assert sorted(gate.sites for gate in gates if gate.sites != (0,)) == [(0, site) for site in range(1, 6)]
    assert cone_of(chain, 1e6, "Z3") == ([2], [])


def test_a_weak_coupling_is_kept():
    assert cone_of(kicked_ising([(0, 1), (1, 2)], coupling=1e-9), 1, "X1")[0] == [0, 1]
