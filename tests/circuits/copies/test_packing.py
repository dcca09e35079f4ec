"""Where the copies lie, and the circuits that they run."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit.quantum_info import Statevector
from qiskit.transpiler import InstructionProperties
from scipy.optimize import Bounds, LinearConstraint, milp

import opspread
from opspread.circuits.backends.rehearsal import fake_device
from opspread.circuits.copies.packed import Packed, layers_on_copies
from opspread.circuits.copies.packing import pack
from opspread.circuits.copies.selection import select
from opspread.circuits.layout.placement import qubits_in_use, validate
from opspread.circuits.noise.device import DeviceNoise
from opspread.experiment.sampling import as_protocol
from opspread.model.ensemble import pose_all

CHAINS = [opspread.XXZ.random(3, 2, seed=seed) for seed in range(2)]


def templates(protocol, times=(0.5, 2), chains=CHAINS):
    return as_protocol(protocol).templates(pose_all(chains, list(times), None), 0.5, 2)


def own_target(name):
    """A target that a test may change."""
    return type(fake_device(name))().target


def chances(circuit, values):
    read = {
        circuit.find_bit(item.clbits[0]).index: circuit.find_bit(item.qubits[0]).index
        for item in circuit.data
        if item.name == "measure"
    }
    state = Statevector(circuit.remove_final_measurements(inplace=False).assign_parameters(values))
    return state.probabilities([read[bit] for bit in sorted(read)])


@pytest.mark.parametrize("most", [None, 4])
@pytest.mark.parametrize("seed", range(3))
def test_the_selection_is_that_of_an_integer_program(seed, most):
    rng = np.random.default_rng(seed)
    uses = (rng.random((40, 120)) < 0.08).astype(float)  # (resource, candidate)
    worth = rng.uniform(0.1, 1, 120)
    limits = [LinearConstraint(uses, ub=1), LinearConstraint(np.ones(120), ub=most or 120)]
    optimum = -milp(-worth, constraints=limits, integrality=1, bounds=Bounds(0, 1)).fun
    taken = select(worth, (uses.T @ uses + np.eye(120)) > 0, most)
    assert uses[:, taken].sum(axis=1).max() == 1
    assert worth[taken].sum() == pytest.approx(optimum)


@pytest.mark.parametrize(("protocol", "fewest"), [("echo", 17), ("bell", 8)])
def test_kingston_holds_many_copies_with_an_idle_qubit_between_any_two(protocol, fewest):
    target = fake_device("fake_kingston").target
    packing = pack(templates(protocol, [8], [opspread.XXZ.random(5, 4, seed=1)]), target, "auto")
    assert len(packing) >= fewest
    distances = target.build_coupling_map().distance_matrix
    for one, other in combinations(packing.qubits, 2):
        assert distances[np.ix_(one, other)].min() >= 2
    assert all(target["cz"][qubits[a], qubits[b]].error < 0.3 for qubits in packing.qubits for a, b in packing.shape)


def test_auto_leaves_out_a_copy_that_would_not_help_and_a_number_takes_it():
    target = own_target("fake_guadalupe")
    circuits = templates("echo")
    all_that_fit = pack(circuits, target, "auto")
    good = set(all_that_fit.qubits[0])
    for pair, known in list(target["cx"].items()):
        if not good.issuperset(pair):
            target.update_instruction_properties("cx", pair, InstructionProperties(known.duration, error=0.1))
    assert len(all_that_fit) > 1
    assert [set(qubits) for qubits in pack(circuits, target, "auto").qubits] == [good]
    assert len(pack(circuits, target, len(all_that_fit))) == len(all_that_fit)


def test_too_many_copies_are_refused_with_the_number_that_fits():
    with pytest.raises(opspread.InputError, match=r"no room for 2 copies of 3 qubits.*found to fit are 1\. Ask"):
        pack(templates("echo"), fake_device("fake_manila").target, 2)


@pytest.mark.parametrize("protocol", ["echo", "bell"])
@pytest.mark.parametrize("device", ["fake_guadalupe", "fake_sherbrooke"])  # ECR gates work in one direction only.
def test_each_copy_runs_the_circuit_of_each_time_in_the_gates_of_its_own_couplers(protocol, device):
    target = fake_device(device).target
    circuits = templates(protocol)
    packing = pack(circuits, target, 2)
    for template in circuits:
        packed = Packed.of(template, packing, target)
        whole = packed.joined(target.num_qubits)
        validate(whole, target)
        assert set(qubits_in_use(whole)) <= set(np.ravel(packing.qubits))
        values = np.random.default_rng(1).uniform(0, 6, len(template.parameters))
        for circuit in packed.circuits:
            assert_allclose(chances(circuit, values), chances(template.circuit(), values), atol=1e-9)


def test_the_circuits_of_a_packing_do_not_change_with_the_calibration():
    target = own_target("fake_guadalupe")
    circuits = templates("bell")
    packing = pack(circuits, target, 2)
    before = [Packed.of(template, packing, target).gates() for template in circuits]
    rng = np.random.default_rng(2)
    for pair, known in list(target["cx"].items()):
        target.update_instruction_properties("cx", pair, InstructionProperties(known.duration, rng.uniform(0, 1)))
    assert [Packed.of(template, packing, target).gates() for template in circuits] == before


def test_a_slow_copy_makes_the_others_wait():
    target = fake_device("fake_guadalupe").target
    [template] = templates("echo", [2])
    copies = Packed.of(template, pack([template], target, 3), target).gates()
    noise = DeviceNoise(target, twirl=True, decouple=False)
    together, seconds = noise.on_copies(copies)
    alone = [noise.on_copies([gates]) for gates in copies]
    quickest = np.argmin([each for _, each in alone])
    assert seconds >= max(each for _, each in alone) > alone[quickest][1]
    assert len(together[quickest].steps) > len(alone[quickest][0][0].steps)  # It relaxes in more gaps.


@pytest.mark.parametrize(("chains", "copies"), [(1, 3), (2, 5), (7, 3), (18, 18)])
def test_every_copy_runs_each_of_its_layers_once_and_in_the_same_folded_half(chains, copies):
    count = 4 * chains
    layers = layers_on_copies(range(count), count, chains, copies)
    assert np.array_equal(np.sort(layers), np.arange(copies * count).reshape(copies, count))
    assert (layers % count // chains == np.arange(count) // chains).all()
    assert {len(set(execution)) for execution in layers.T % chains} == {min(chains, copies)}
