"""The compiled kernel against its plain twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.stats import unitary_group

from opspread.model.gates import CNOT, SWAP, Gate
from opspread.reference.typicality.kernel.lowering import EXCHANGE, LANE_SWAP, PAIR, SCHMIDT
from opspread.reference.typicality.kernel.program import Program, Register


def plain_twin(gates, vectors, sites):
    """The gates on (index, copy) vectors, in which site 0 is the lowest bit of the index."""
    tensor = vectors.reshape((2,) * sites + (-1,))
    for gate in gates:
        axes = [sites - 1 - site for site in gate.sites]
        count = len(axes)
        tensor = np.tensordot(gate.matrix.reshape((2,) * 2 * count), tensor, (range(count, 2 * count), axes))
        tensor = np.moveaxis(tensor, range(count), axes)
    return tensor.reshape(vectors.shape)


def vectors_of(state, register):
    return (state[:, 0] + 1j * state[:, 1]).astype(complex).reshape(-1, register.copies)


def gaussian_state(register, rng):
    state = register.empty()
    state[:] = rng.normal(size=state.shape)
    return state


def conserving(rng):
    matrix = np.diag(np.exp(2j * np.pi * rng.random(4)))
    middle = [unitary_group.rvs(2, random_state=rng), np.eye(2), SWAP[1:3, 1:3]][rng.choice(3, p=[0.8, 0.1, 0.1])]
    matrix[1:3, 1:3] = matrix[1:3, 1:3] @ middle
    return matrix


def random_gates(sites, rng, *, general, near):
    gates = []
    for _ in range(150):
        first, second = sorted(rng.choice(sites, 2, replace=False).tolist())
        pair = (first, first + 1 if near else second)
        gates.append(Gate(pair, conserving(rng), "conserving"))
        gates.append(Gate((second,), np.diag(np.exp(1j * rng.random(2))), "phase"))
        if general and rng.random() < 0.5:
            gates.append(Gate((first,), unitary_group.rvs(2, random_state=rng), "single"))
            gates.append(Gate(pair, CNOT if rng.random() < 0.2 else unitary_group.rvs(4, random_state=rng), "pair"))
    return gates


def assert_equal_up_to_a_phase(actual, expected):
    overlap = np.vdot(actual, expected)
    assert_allclose(actual * overlap / abs(overlap), expected, atol=3e-5)


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize("near", [False, True])
@pytest.mark.parametrize(
    ("sites", "spare", "block_bits"), [(2, 0, 16), (10, 0, 16), (9, 4, 8), (11, 2, 9), (13, 0, 6), (17, 0, 16)]
)
def test_it_matches_its_plain_twin_and_undoes_itself(sites, spare, block_bits, general, near):
    rng = np.random.default_rng([sites, general, near])
    register = Register.of(sites, spare)
    gates = random_gates(sites, rng, general=general, near=near)
    state = gaussian_state(register, rng)
    start = vectors_of(state, register)
    program = Program(register, gates, block_bits=block_bits, tile_bits=max(6, block_bits - 4))
    program.run(state)
    assert_equal_up_to_a_phase(vectors_of(state, register), plain_twin(gates, start, sites))
    kinds = set(program.operations[:, 0].tolist())
    assert EXCHANGE in kinds
    assert (PAIR in kinds) == general
    Program(register, gates, inverse=True, block_bits=block_bits).run(state)
    assert_equal_up_to_a_phase(vectors_of(state, register), start)


def kinds_of(program):
    return [kind for kind in program.operations[:, 0].tolist() if kind != LANE_SWAP]


def special_gate(rng):
    """What it makes of 00 is a product, or evenly entangled, or nearly so: there its Schmidt bases are not unique."""
    hadamard = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    flip = np.array([[0, 1], [1, 0]])
    cores = [CNOT, CNOT @ np.kron(hadamard, np.eye(2)), np.kron(flip, flip), SWAP @ np.kron(flip, np.eye(2))]
    gate = cores[rng.integers(len(cores))]
    if rng.random() < 0.5:
        gate = np.kron(*unitary_group.rvs(2, size=2, random_state=rng)) @ gate
    noise = rng.normal(size=(4, 4)) * rng.choice([0, 0, 1e-12, 1e-8, 1e-4])
    return gate @ expm(1j * (noise + noise.T))


@pytest.mark.parametrize("seed", range(5))
def test_the_schmidt_form_holds_for_gates_whose_bases_are_not_unique(seed):
    rng = np.random.default_rng(seed)
    register = Register.of(10)
    state = gaussian_state(register, rng)
    start = vectors_of(state, register)
    for _ in range(20):
        gates = [Gate((left, left + 1), special_gate(rng), "special") for left in (4, 3, 5, 4, 3, 5)]
        program = Program(register, gates)
        program.run(state)
        assert SCHMIDT in kinds_of(program)
        assert_equal_up_to_a_phase(vectors_of(state, register), plain_twin(gates, start, 10))
        start = vectors_of(state, register)


def test_a_general_gate_leaves_no_rotation_that_would_spoil_an_exchange():
    rng = np.random.default_rng(3)
    general = [Gate((4, 5), matrix, "general") for matrix in unitary_group.rvs(4, size=3, random_state=rng)]
    program = Program(Register.of(10), [*general, Gate((4, 5), conserving(rng), "conserving")])
    assert kinds_of(program)[:4] == [SCHMIDT, SCHMIDT, PAIR, EXCHANGE]


def test_the_blocks_of_a_pass_may_run_in_any_order():
    rng = np.random.default_rng(4)
    register = Register.of(12)
    program = Program(register, random_gates(12, rng, general=True, near=True), block_bits=9, tile_bits=7)
    whole, in_parts = gaussian_state(register, rng), register.empty()
    in_parts[:] = whole
    program.run(whole)
    for one_pass in program.passes[:, None]:
        for blocks in (range(5, program.blocks), range(2), range(2, 5)):
            program.run_part(in_parts, one_pass, blocks)
    assert program.blocks == 8
    assert (in_parts == whole).all()


@pytest.mark.parametrize(("sites", "spare"), [(10, 0), (9, 2), (5, 6)])
def test_it_counts_the_ones_in_each_copy(sites, spare):
    register = Register.of(sites, spare)
    state = gaussian_state(register, np.random.default_rng(1))
    weights = np.abs(vectors_of(state, register)) ** 2
    ones = np.bitwise_count(np.arange(2**sites) & 0b11001)
    expected = np.array([weights[ones == count].sum(axis=0) for count in range(4)]) / weights.sum(axis=0)
    assert_allclose(register.count_ones([0, 3, 4], state), expected.T, atol=1e-6)


def test_random_phases_act_on_their_sites_alone_and_differ_between_copies():
    register = Register.of(9, 2)
    state = register.empty()
    state[:, 0], state[:, 1] = 1, 0
    register.turn_phases(range(1, 8), np.random.default_rng(2), state)
    phases = vectors_of(state, register).reshape(2, 128, 2, 4)  # (site 8, sites 1 to 7, site 0, copy)
    assert (phases == phases[:1, :, :1]).all()
    assert set(phases.ravel().tolist()) == {1, 1j, -1, -1j}
    overlaps = phases[0, :, 0].conj().T @ phases[0, :, 0] / 128
    assert_allclose(overlaps, np.eye(4), atol=3 / 128**0.5)
