"""Lattices are told from chains, also from those with distant bonds."""

import itertools

import numpy as np
import pytest

from opspread import AccuracyWarning, LBit, solve
from opspread.model.geometry.lattices import lattice_bonds
from opspread.model.problem import pose

from helpers import dense
from helpers.dense import pauli_sum
from helpers.lattices import heavy_hex, ising, kicked_ising, square


def at_distances(sites, *distances):
    return [(site, site + distance) for distance in distances for site in range(sites - distance)]


def all_pairs(sites, strength):
    every = itertools.combinations(range(sites), 2)
    return pauli_sum(sites, *((strength(j, k), "ZZ", j + 1, k + 1) for j, k in every))


def bonds_of(model):
    return lattice_bonds(pose(model, [1], None).model)


def snake(site):
    row, column = divmod(site, 4)
    return 4 * row + (3 - column if row % 2 else column)


LATTICES = {
    "two by three": square(2, 3),
    "square": square(7, 7),
    "diluted": square(5, 5)[::3] + square(5, 5)[1::3],
    "snake": [tuple(sorted(map(snake, bond))) for bond in square(5, 4)],
    "triangular": square(4, 4) + [(site, site + 5) for site in range(11) if site % 4 < 3],
    "heavy hex": heavy_hex(3),
}
CHAINS = {
    "next-nearest": at_distances(12, 1, 2),
    "third neighbours": at_distances(12, 1, 3),
    "alternating third neighbours": at_distances(12, 1) + at_distances(12, 3)[::2],
    "four ranges and a cut bond": at_distances(20, 1, 2, 3, 4)[:5] + at_distances(20, 1, 2, 3, 4)[6:],
    "ladder": square(8, 2),
    "a few shortcuts": [*at_distances(50, 1), (3, 9), (20, 31), (40, 47)],
    "central spin": [(0, site) for site in range(1, 12)],
}


@pytest.mark.parametrize("build", [ising, kicked_ising])
def test_lattices_give_their_bonds_and_chains_none(build):
    assert [name for name, bonds in LATTICES.items() if bonds_of(build(bonds)) != sorted(bonds)] == []
    assert [name for name, bonds in CHAINS.items() if bonds_of(build(bonds))] == []


def test_long_ranges_count_by_their_strongest_bonds():
    dipolar = all_pairs(12, lambda j, k: np.hypot(j // 4 - k // 4, j % 4 - k % 4) ** -3)
    assert bonds_of(dipolar) == square(3, 4)
    rng = np.random.default_rng(0)
    chains = [all_pairs(12, lambda j, k: (k - j) ** -0.5), all_pairs(12, lambda j, k: 1)]
    chains += [all_pairs(sites, lambda j, k: rng.normal()) for sites in range(5, 25)]
    chains += [dense.hamiltonian_of(LBit.random(9, 0.2, seed=seed)) for seed in range(8)]
    chains += [model for model, *_ in dense.CASES.values()]
    assert not any(map(bonds_of, chains))


def test_a_solve_warns_once_and_records_the_bonds_of_all_its_models():
    bonds = square(2, 4)
    with pytest.warns(UserWarning, match="site 1 to site 5, as on a lattice.*mass and the density") as caught:
        result = solve([ising(bonds[:-1]), ising(bonds[:3] + bonds[4:])], [0.5])
    [warning] = caught
    assert not issubclass(warning.category, AccuracyWarning)
    assert result.attrs["bonds"] == "1-2 1-5 2-3 2-6 3-4 3-7 4-8 5-6 6-7 7-8"
    assert "bonds" not in solve(dense.CHAIN, [0.5]).attrs
