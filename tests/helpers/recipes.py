"""What the manual's recipes must print, and the independent answers for what they compute."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit.quantum_info import Clifford, Operator, Pauli, SparsePauliOp
from scipy.linalg import expm
from scipy.special import jv

NUMBER = re.compile(r"-?\d+\.?\d*")


def assert_prints(printed, shown):
    """The same words, and the same numbers to within one in the last place that the page shows."""
    assert NUMBER.sub("#", printed).replace("]", " ]").split() == NUMBER.sub("#", shown).replace("]", " ]").split()
    for ours, theirs in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        places = max(len(each.partition(".")[2]) for each in (ours, theirs))
        assert float(ours) == pytest.approx(float(theirs), abs=1.01 * 10.0 ** -max(places, 2))


def occupied(unitary):
    """The weights of the strings of U† Z1 U, and which sites each occupies."""
    sites = Operator(unitary).num_qubits
    start = SparsePauliOp("I" * (sites - 1) + "Z").to_matrix()
    strings = SparsePauliOp.from_operator(unitary.conj().T @ start @ unitary, atol=1e-12, rtol=1e-12)
    return abs(strings.coeffs) ** 2, strings.paulis.x | strings.paulis.z


def assert_physics(names):
    assert_allclose(
        names["kicked"].length, [2, 3, 4, 5], atol=1e-9
    )  # A dual-unitary front moves at the speed of light.

    densities = [np.matmul(*occupied(expm(-3j * ring.to_matrix()))) for ring in names["rings"]]
    assert_allclose(names["around"].density, np.mean(densities, axis=0), atol=1e-8)

    # On the half-infinite XX chain, a particle from site 1 is on site j with the chance p = (2 j J_j(t) / t)².
    commutator = names["commutator"].sel(time=slice(1, 30))
    chance = (2 * commutator.site * jv(commutator.site, commutator.time) / commutator.time) ** 2
    assert_allclose(commutator, (4 * chance * (1 - chance)).transpose(*commutator.dims), atol=1e-6)
    assert names["velocity"] == pytest.approx(1, abs=0.02)

    angles, z = 2 * 5 * names["lbits"].couplings[0, 1:], names["z"]
    assert names["generating"] == pytest.approx(z * np.prod(np.cos(angles) ** 2 + z * np.sin(angles) ** 2), abs=1e-10)

    shots, noisy = names["shots"], names["noisy"]
    assert (abs(shots.otoc - names["computed"].otoc.sel(time=3, pauli="Z")) < 4 * shots.otoc_error).all()
    assert abs(noisy.mass - noisy.reference_mass) < 3 * noisy.mass_error < noisy.raw_mass - noisy.reference_mass
    assert_allclose(names["unmitigated"].length, names["rehearsed"].raw_length)

    chip, string = names["chip"].sel(time=4), Pauli((np.isin(np.arange(1, 157), [24, 32, 64, 72]), np.zeros(156, bool)))
    for _ in range(4):
        string = string.evolve(Clifford(names["ising"]))
    assert_allclose(chip.density, string.x | string.z, atol=0.05)
    assert abs(chip.mass - (string.x | string.z).sum()) < 4 * chip.mass_error < chip.mass - chip.raw_mass

    at_once = names["opspread"].solve(names["long_chain"], [1, 2, 4], method=names["method"])
    assert_allclose(names["extended"].p_length, at_once.p_length, atol=1e-6)
