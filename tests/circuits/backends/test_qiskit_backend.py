"""A user's own backend object does what its owner thinks, or says that it does not."""

import pytest
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from opspread import XXZ, AccuracyWarning, BackendError, InputError, run
from opspread.circuits.backends.qiskit_backend import QiskitBackend
from opspread.circuits.backends.rehearsal import fake_device
from opspread.circuits.layout.native import instructions
from opspread.circuits.layout.placement import qubits_in_use

from helpers.circuits import assert_near_dense
from helpers.noisy import choi_of

pytestmark = pytest.mark.filterwarnings("ignore:.*from continuous time")

PAIRS = [XXZ([0.9, -0.4]), XXZ([-1.3, 0.2])]
LINE = [[0, 1], [2, 1], [2, 3], [3, 4]]
OPTIONS = {"dt": 1, "shots": 4000, "layers": 4, "seed": 1}


def errors_on(name, *places, chance=0.01):
    model, error = NoiseModel(), depolarizing_error(chance, 1 if name in ("h", "u3") else 2)
    for qubits in places:
        model.add_quantum_error(error, name, qubits)
    if not places:
        model.add_all_qubit_quantum_error(error, name)
    return model


def set_later(**options):
    backend = AerSimulator()
    backend.set_options(**options)
    return backend


class OneAtATime(BasicSimulator):
    max_circuits = 1

    def run(self, circuits, **options):
        assert len(circuits) == 1
        return super().run(circuits, **options)


IDEAL = {
    "couplers": lambda: AerSimulator(coupling_map=LINE),
    "couplers and gates": lambda: AerSimulator(coupling_map=CouplingMap(LINE), basis_gates=["ecr", "rz", "sx"]),
    "empty model": lambda: AerSimulator(noise_model=NoiseModel()),
    "mps": lambda: AerSimulator(method="matrix_product_state", chop_threshold=0.3, zero_threshold=0.3),
    "device without its noise": lambda: AerSimulator.from_backend(fake_device("fake_manila"), noise_model=None),
    "generic": lambda: GenericBackendV2(4, noise_info=False, seed=1),
    "basic": BasicSimulator,
}
NOISY = {
    "cz": lambda: AerSimulator(noise_model=errors_on("cz")),
    "u3": lambda: AerSimulator(noise_model=errors_on("u3")),
    "cz, turned": lambda: AerSimulator(noise_model=errors_on("cz", [1, 0], [3, 2], [2, 0], [3, 1])),
    "couplers": lambda: set_later(coupling_map=LINE, noise_model=errors_on("ecr")),
    "couplers and gates": lambda: AerSimulator(
        coupling_map=LINE, basis_gates=["cx", "cz", "u"], noise_model=errors_on("cz", *(pair[::-1] for pair in LINE))
    ),
    "device": lambda: AerSimulator.from_backend(fake_device("fake_manila")),
    "generic": lambda: GenericBackendV2(5, coupling_map=LINE, seed=1),
}


@pytest.mark.parametrize("name", IDEAL)
def test_an_ideal_backend_is_taken_as_ideal(name):
    result = run(PAIRS, [1], backend=IDEAL[name](), **OPTIONS)
    assert "raw_length" not in result
    assert result.agrees
    assert_near_dense(result, PAIRS, dt=1)


@pytest.mark.parametrize("name", NOISY)
def test_the_noise_of_a_noisy_backend_fires_and_is_extrapolated(name):
    result = run(PAIRS, [1], backend=NOISY[name](), mitigate="extrapolate", **OPTIONS)
    assert result.parity_violation[0] > 0.01
    assert result.agrees
    assert_near_dense(result, PAIRS, dt=1)


def test_errors_on_either_direction_of_cz_are_as_strong_as_with_the_noise_option():
    expected = run(PAIRS, [1], noise=errors_on("cz"), **OPTIONS | {"shots": 400_000}).parity_violation.item()
    found = run(PAIRS, [1], backend=NOISY["cz, turned"](), **OPTIONS | {"shots": 16_000}).parity_violation.item()
    assert found == pytest.approx(expected, abs=4 * (expected / 16_000) ** 0.5)


def test_an_unknown_backend_is_taken_as_noisy_and_gets_jobs_of_its_size():
    result = run(PAIRS, [1], backend=OneAtATime(), **OPTIONS)
    assert "raw_length" in result
    assert result.agrees
    assert_near_dense(result, PAIRS, dt=1)


def test_the_couplers_are_kept_and_the_models_dead_ones_avoided():
    model = errors_on("cx", *LINE[1:])
    model.add_quantum_error(depolarizing_error(1, 2), "cx", LINE[0])
    circuit = QiskitBackend(AerSimulator(coupling_map=LINE, noise_model=model)).circuit(choi_of(PAIRS, 1))
    assert [list(pair) for pair in sorted({q for _, q in instructions(circuit) if len(q) == 2})] == LINE[1:]
    assert qubits_in_use(circuit) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("backend", "message"),
    [
        (lambda: AerSimulator(noise_model=errors_on("cz"), basis_gates=["cx", "u"]), "shots are noiseless"),
        (lambda: AerSimulator.from_backend(fake_device("fake_manila"), noise_model=errors_on("cz")), "cz never fire"),
        (lambda: AerSimulator(noise_model=errors_on("cx", [0, 1])), "only their other direction"),
        (lambda: AerSimulator(coupling_map=LINE, noise_model=errors_on("cx", [2, 3])), "only on other couplers"),
        (lambda: set_later(precision="single"), "seven digits"),
    ],
)
def test_noise_that_misses_the_circuit_and_rounding_are_warned_of(backend, message):
    with pytest.warns(AccuracyWarning, match=message):
        run(PAIRS, [1], dt=1, backend=backend(), shots=8, layers=2, mitigate=False, reference=False)


@pytest.mark.parametrize("build", [AerSimulator, set_later])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"matrix_product_state_max_bond_dimension": 2}, "max_bond_dimension=2, .* truncate silently"),
        ({"method": "matrix_product_state", "matrix_product_state_truncation_threshold": 1e-9}, "threshold=1e-09"),
        ({"method": "extended_stabilizer"}, "only approximate shots"),
        ({"method": "stabilizer"}, "cannot take the angles"),
        ({"method": "unitary"}, "takes no shots"),
        ({"basis_gates": ["cx", "h"]}, "cannot express the circuit"),
        ({"basis_gates": ["cx", "h"], "coupling_map": LINE}, "cannot compile the circuit"),
        ({"basis_gates": ["u"], "coupling_map": LINE}, "join none"),
        ({"coupling_map": [[0, 1], [2, 3]]}, "join at most 2"),
    ],
)
def test_a_simulator_that_would_approximate_or_cannot_run_is_refused(build, options, message):
    with pytest.raises(InputError, match=message):
        run(PAIRS, [1], backend=build(**options), **OPTIONS)


def test_an_approximate_method_that_the_backend_chooses_itself_is_refused():
    class Choosing(AerSimulator):
        def run(self, circuits, **options):
            job = super().run(circuits, **options)
            job.result().results[-1].metadata["method"] = "extended_stabilizer"
            return job

    with pytest.raises(BackendError, match="chose the approximate method"):
        run(PAIRS, [1], backend=Choosing(), **OPTIONS)
