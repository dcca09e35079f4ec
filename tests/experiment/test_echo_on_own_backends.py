"""An echo on Qiskit backends that the user brings."""

import pytest
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import opspread
from opspread import XXZ

from helpers.circuits import assert_near_dense

CHAIN = XXZ([0.7, -1.1, 0.2], transverse=0.6)
LINE = [[0, 2], [2, 0], [2, 1], [1, 2]]  # three qubits, too few for the Bell protocol, and out of order


def noisy_aer():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cx")
    return AerSimulator(method="density_matrix", noise_model=model, coupling_map=LINE)


@pytest.mark.parametrize(
    ("backend", "mitigate", "mitigation"),
    [
        (BasicSimulator, None, "none"),
        (lambda: GenericBackendV2(3, coupling_map=LINE, seed=1), None, "divide"),
        (noisy_aer, "extrapolate", "extrapolate"),
    ],
)
def test_an_echo_matches_dense_matrices(backend, mitigate, mitigation):
    options = {"protocol": "echo", "shots": 7200, "layers": 36, "dt": 0.5, "seed": 2, "mitigate": mitigate}
    result = opspread.run(CHAIN, [1], backend=backend(), **options)
    assert (result.agrees, result.mitigation) == (True, mitigation)
    assert_near_dense(result, [CHAIN], dt=0.5, largest_bar=0.12)
    assert mitigation == "none" or result.raw_mass > result.mass + 0.05  # The calibration has kept its gates.
