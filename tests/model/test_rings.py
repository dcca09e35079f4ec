"""Rings are told from open chains, also from those with long-range terms."""

import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit

from opspread import XXZ, AccuracyWarning, LBit
from opspread.model.geometry import warn_unless_open_chain
from opspread.model.geometry.rings import is_ring
from opspread.model.problem import pose

from helpers import dense
from helpers.dense import pauli_sum


def pairs(sites, strength):
    every = itertools.combinations(range(1, sites + 1), 2)
    return pauli_sum(sites, *((strength(j, k), "XX", j, k) for j, k in every), (0.3, "Z", 1))


def closed(sites, link=0.25):
    return dense.hamiltonian_of(XXZ.random(sites, 2, seed=1)) + pauli_sum(sites, (link, "XX", 1, sites))


def kicked(sites, angle):
    circuit = QuantumCircuit(sites)
    for j, k in itertools.combinations(range(sites), 2):
        circuit.rzz(angle(j, k), j, k)
    circuit.rx(0.4, range(sites))
    return circuit


def cluster(sites, count):
    return pauli_sum(sites, *((1, "ZXZ", *((j + np.arange(3)) % sites + 1)) for j in range(count)))


RINGS = {
    "three sites": closed(3),
    "eight sites": closed(8),
    "weak link": closed(6, 0.01),
    "three-site terms": cluster(4, 4),
    "power law round the ring": pairs(6, lambda j, k: min(k - j, 6 - k + j) ** -0.5),
    "circuit": kicked(5, lambda j, k: (0.3 + 0.1 * j) * (k - j in (1, 4))),
    "lbits": LBit(np.ones(5), np.eye(5, k=1) + np.eye(5, k=4)),
}
OPEN = {
    "two sites": closed(2),
    "xxz": dense.CHAIN,
    "xxz as terms": dense.hamiltonian_of(dense.CHAIN),
    "three-site terms": cluster(4, 2),
    "one three-site term": cluster(3, 1),
    "all to all": pairs(5, lambda j, k: 1),
    "brickwork": dense.brickwork(4, 1),
    "power law in a circuit": kicked(5, lambda j, k: 0.5 / (k - j)),
    **{f"power law on {sites}": pairs(sites, lambda j, k: (k - j) ** -0.5) for sites in (3, 4, 9)},
    **{f"lbits {seed}": dense.hamiltonian_of(LBit.random(3 + seed % 4, 0.2, seed=seed)) for seed in range(12)},
    **{name: case[0] for name, case in dense.CASES.items()},
}


@pytest.mark.parametrize(("models", "expected"), [(RINGS, True), (OPEN, False)])
def test_rings_are_recognised(models, expected):
    assert [name for name, model in models.items() if is_ring(pose(model, [1], None).model) != expected] == []


def test_many_rings_give_one_plain_warning():
    with pytest.warns(UserWarning, match="site 8 to site 1.*mass and the density") as caught:
        warn_unless_open_chain(pose(model, [1], None) for model in (XXZ(np.ones(8)), closed(8), closed(8)))
    [warning] = caught
    assert not issubclass(warning.category, AccuracyWarning)
