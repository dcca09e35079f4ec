"""Couplings that fit a device are placed on its best qubits, without a swap."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import rustworkx as rx
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from opspread import XXZ, submit
from opspread.circuits.backends.rehearsal import fake_device
from opspread.circuits.echo.template import EchoTemplate
from opspread.circuits.layout.calibration import Calibration
from opspread.circuits.layout.embedding import embed
from opspread.circuits.layout.lattice import Lattice
from opspread.circuits.layout.native import instructions
from opspread.circuits.layout.placement import place, qubits_in_use, two_qubit_gates, validate
from opspread.model.problem import pose

from helpers.lattices import kicked_ising, shuffled, square


@cache
def lattice_of(name):
    return Lattice.of(Calibration(fake_device(name).target), uncalibrated=False)


def graph_of(bonds):
    graph = rx.PyGraph()
    graph.extend_from_edge_list(list(bonds))
    return graph


def couplers_of(lattice):
    return [(a, b) for a, near in lattice.couplers.items() for b in near if a < b]


def cost(places, loads, lattice):
    total = sum(lattice.readout[place] for place in places)
    for pair, load in loads.items():
        a, b = (places[qubit] for qubit in pair)
        pulses = sum(lattice.calibration.value("sx", (place,), "error") for place in (a, b))
        total += load * (lattice.couplers[a][b] + 2 * pulses)
    return total


def assert_fits(places, bonds, lattice):
    assert len(set(places)) == len(places)
    assert set(places) <= lattice.readout.keys()
    assert all(places[b] in lattice.couplers[places[a]] for a, b in bonds)


@pytest.mark.parametrize(
    ("name", "bonds"),
    [
        ("fake_kingston", square(1, 7)),
        ("fake_kingston", [(0, 3), (1, 3), (2, 3), (2, 4), (4, 5)]),
        ("fake_kingston", [*square(1, 12), (0, 11)]),
        ("fake_berlin", square(1, 5)),
        ("fake_berlin", square(3, 4)),
    ],
)
def test_the_placement_is_the_best_of_all(name, bonds):
    lattice, qubits = lattice_of(name), int(np.max(bonds)) + 1
    loads = dict(zip(bonds, np.random.default_rng(1).integers(1, 40, len(bonds)).tolist(), strict=True))
    mappings = rx.vf2_mapping(graph_of(couplers_of(lattice)), graph_of(bonds), subgraph=True, induced=False)
    least = min(cost(sorted(mapping, key=mapping.__getitem__), loads, lattice) for mapping in mappings)
    assert cost(embed(qubits, loads, lattice), loads, lattice) == pytest.approx(least)


@pytest.mark.parametrize("name", ["fake_kingston", "fake_berlin"])
@pytest.mark.parametrize("qubits", [50, 80, 110])
def test_a_renumbered_patch_of_the_device_fits_around_its_dead_couplers(name, qubits):
    lattice, rng = lattice_of(name), np.random.default_rng(qubits)
    distances = lattice.distances()[rng.choice([qubit for qubit, near in lattice.couplers.items() if len(near) > 2])]
    patch = rng.permutation(np.argsort(distances, kind="stable")[:qubits]).tolist()
    inside = [pair for pair in couplers_of(lattice) if set(pair) <= set(patch)]
    bonds = [tuple(sorted(map(patch.index, pair))) for pair in inside]
    assert_fits(embed(qubits, dict.fromkeys(bonds, 2), lattice), bonds, lattice)


def test_a_long_chain_finds_its_way():
    lattice, bonds = lattice_of("fake_kingston"), square(1, 80)
    assert_fits(embed(80, dict.fromkeys(bonds, 3), lattice), bonds, lattice)


def test_separate_pieces_and_lone_qubits_are_placed():
    lattice, bonds = lattice_of("fake_kingston"), [(0, 1), (1, 2), (4, 5)]
    assert_fits(embed(7, dict.fromkeys(bonds, 3), lattice), bonds, lattice)
    assert embed(1, {}, lattice) == [min(lattice.readout, key=lattice.readout.get)]


def test_qubits_that_were_taken_out_are_not_used():
    lattice, loads = lattice_of("fake_kingston"), dict.fromkeys(square(1, 5), 9)
    best = embed(5, loads, lattice)
    rest = replace(lattice, readout={qubit: each for qubit, each in lattice.readout.items() if qubit not in best})
    assert_fits(embed(5, loads, rest), loads, rest)
    assert embed(5, loads, replace(lattice, readout={}, couplers={})) is None


@pytest.mark.parametrize("bonds", [square(2, 2), list(itertools.combinations(range(30), 2)), square(1, 200)])
def test_what_does_not_fit_has_no_placement(bonds):
    assert embed(int(np.max(bonds)) + 1, dict.fromkeys(bonds, 1), lattice_of("fake_kingston")) is None


def chances_of_bits(circuit, values):
    """Of the classical bits, from a state vector of the qubits in use."""
    used = qubits_in_use(circuit)
    small, read = QuantumCircuit(len(used)), {}
    bound = circuit.assign_parameters(values)
    for item, (name, qubits) in zip(bound.data, instructions(bound), strict=True):
        where = [used.index(qubit) for qubit in qubits]
        if name == "measure":
            read[bound.find_bit(item.clbits[0]).index] = where[0]
        else:
            small.append(item.operation, where)
    return Statevector(small).probabilities([read[bit] for bit in sorted(read)])


@pytest.mark.parametrize(
    ("name", "models", "fits"),
    [
        ("fake_berlin", [kicked_ising(shuffled(square(2, 3), 1))], True),
        ("fake_kingston", [kicked_ising(shuffled(square(2, 3), 1))], False),
        ("fake_kingston", [XXZ.random(5, 2, seed=seed) for seed in range(2)], True),
        ("fake_brisbane", [XXZ.random(4, 2, seed=1)], True),
    ],
)
def test_a_placed_echo_reads_the_same_bits(name, models, fits):
    [echo] = EchoTemplate.for_times([pose(model, [3], "Y2") for model in models], 1, 2)
    target, plain = fake_device(name).target, echo.circuit()
    placed = place(echo, target)
    validate(placed, target)
    assert (echo.own_placement(lattice_of(name)) is not None) == fits
    assert (two_qubit_gates(placed) <= two_qubit_gates(plain)) == fits
    values = np.random.default_rng(1).uniform(-3, 3, len(echo.parameters))
    assert_allclose(chances_of_bits(placed, values), chances_of_bits(plain, values), atol=1e-6)


def test_three_periods_of_a_square_lattice_take_thirteen_qubits():
    period = kicked_ising(shuffled(square(7, 7), 1))
    with pytest.warns(UserWarning, match="as on a lattice"):
        quote = submit(period, [1, 2, 3], "Z25", backend="fake_berlin", protocol="echo", dry_run=True)
    assert quote.qubits.values.tolist() == [1, 5, 13]
    assert quote.two_qubit_gates.values.tolist() == [0, 4 * 4, 4 * 20]
