"""The synthesis by which the circuits of many chains differ in few angles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from scipy.linalg import block_diag
from scipy.stats import unitary_group

from opspread import XXZ
from opspread.circuits.backends.ibm_program import merged
from opspread.circuits.backends.rehearsal import fake_device
from opspread.circuits.copies.packed import Packed
from opspread.circuits.copies.packing import pack
from opspread.circuits.echo.template import EchoTemplate
from opspread.circuits.evolution import pattern_of
from opspread.model.ensemble import pose_all
from opspread.model.gates import Gate

SWAP = np.array([[0, 1], [1, 0]])


def matrix_of(pattern, chain):
    circuit = QuantumCircuit(2)
    for sites, rotation in pattern.slots:
        if rotation is None:
            circuit.cx(*sites)
        else:
            circuit.u(*pattern.angles[rotation, chain], *sites)
    return Operator(circuit.reverse_bits()).data


def test_any_gate_that_conserves_total_z_comes_out_exactly():
    rng = np.random.default_rng(1)
    blocks = [*unitary_group.rvs(2, size=5, random_state=rng), np.diag([1, 1j]), SWAP * [1, np.exp(0.3j)]]
    matrices = [block_diag(np.exp(6j * rng.random()), block, np.exp(6j * rng.random())) for block in blocks]
    pattern = pattern_of([[Gate(name="bond", sites=(0, 1), matrix=matrix)] for matrix in matrices], sparing=True)
    assert (np.ptp(pattern.angles, axis=1) > 1e-14).sum() == 6  # three Z rotations, c, and a twice
    for chain, matrix in enumerate(matrices):
        found = matrix_of(pattern, chain)
        assert_allclose(found / found[0, 0], matrix / matrix[0, 0], atol=1e-12)


@pytest.mark.parametrize("delta", [0, 1])
def test_the_echo_has_fewer_parameters_and_no_more_gates(delta):
    chains = [XXZ.random(5, 4, seed=seed, delta=delta) for seed in range(6)]
    problems = pose_all(chains, [2], None).problems
    [sparing], [general] = (EchoTemplate.for_times(problems, 0.5, 2) for _ in range(2))
    vars(general)["pattern"] = pattern_of(general.chains)
    target = fake_device("fake_fez").target
    packing = pack([sparing], target, 2)
    [ours, theirs] = (Packed.of(each, packing, target) for each in (sparing, general))
    counts, general_counts = ours.circuits[0].count_ops(), theirs.circuits[0].count_ops()
    assert counts["cz"] == general_counts["cz"]
    assert counts["sx"] <= general_counts["sx"]
    assert len(sparing.parameters) < 0.7 * len(general.parameters)
    values = np.random.default_rng(1).uniform(0, 6, len(sparing.parameters))
    for circuit in (ours.circuits[0], ours.folded(1).circuits[0]):
        bound = [
            each.remove_final_measurements(inplace=False).assign_parameters(values)
            for each in (circuit, merged(circuit))
        ]
        assert Operator(bound[0]).equiv(bound[1])
