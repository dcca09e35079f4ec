"""From `export` through the local simulators of pytket, Cirq and Braket, and back to the OTOC of dense matrices."""

import importlib
import json
import os

import numpy as np
import pytest
import xarray as xr
from qiskit import QuantumCircuit

from opspread import XXZ, AccuracyWarning, InputError, analyze, export

from helpers import dense
from helpers.circuits import stepped

SHOTS = 1500


def need(module):
    """`make platforms` has installed the packages, so there a missing one is a failure."""
    if os.environ.get("OPSPREAD_REQUIRE_PLATFORMS"):
        return importlib.import_module(module)
    return pytest.importorskip(module)


class Pytket:
    dialect = "qasm2"

    def __init__(self):
        self.qasm = need("pytket.qasm")
        self.backend = need("pytket.extensions.qulacs").QulacsBackend()

    def compiled(self, path, level=0):
        circuit = self.qasm.circuit_from_qasm(path, maxwidth=64)
        return self.backend.get_compiled_circuit(circuit, optimisation_level=level)

    def run(self, path, seed):
        return self.backend.run_circuit(self.compiled(path), n_shots=SHOTS, seed=seed)

    def pairs(self, path):
        return self.compiled(path).n_2qb_gates()

    order = "pytket"
    values = (lambda result: result, lambda result: result.get_counts(), lambda result: result.get_shots())
    texts = (
        lambda result: str(result.get_counts()),
        lambda result: json.dumps({key: value for key, value in result.to_dict().items() if key != "state"}),
        lambda result: json.dumps({"".join(map(str, key)): int(n) for key, n in result.get_counts().items()}),
    )


class Cirq:
    dialect = "qasm2"

    def __init__(self):
        self.cirq = need("cirq")
        self.load = need("cirq.contrib.qasm_import").circuit_from_qasm
        self.texts = (self.cirq.to_json, lambda result: result.data.to_csv())

    def run(self, path, seed):
        return self.cirq.Simulator(seed=seed).run(self.load(path.read_text()), repetitions=SHOTS)

    def pairs(self, path):
        return sum(len(op.qubits) == 2 for op in self.load(path.read_text()).all_operations())

    order = None
    values = (lambda result: result, lambda result: result.measurements, lambda result: result.data)


class Braket:
    dialect = "braket"

    def __init__(self):
        self.simulator = need("braket.devices").LocalSimulator()
        self.program = need("braket.ir.openqasm").Program
        self.circuit = need("braket.circuits").Circuit

    def run(self, path, seed):
        np.random.seed(seed)  # noqa: NPY002  (Braket's simulator takes no seed of its own.)
        return self.simulator.run(self.program(source=path.read_text()), shots=SHOTS).result()

    def pairs(self, path):
        return sum(len(each.target) == 2 for each in self.circuit.from_ir(path.read_text()).instructions)

    order = None
    values = (lambda result: result, lambda result: result.measurement_counts, lambda result: result.measurements)
    texts = (lambda result: json.dumps(result.measurement_counts),)


@pytest.fixture(scope="module", params=[Pytket, Cirq, Braket])
def platform(request):
    return request.param()


def run_all(platform, files):
    return [platform.run(path, seed) for seed, path in enumerate(files, 1)]


def assert_otoc(result, expected):
    assert result.agrees
    assert np.abs(result.otoc.values[0] - expected).max() < 4.5 / np.sqrt(result.shots.item())


def assert_every_form_gives(first, platform, files, results):
    folder = files[0].parent
    again = {"manifest": folder, "bit_order": platform.order, "reference": False}
    for as_value in platform.values:
        xr.testing.assert_allclose(analyze([as_value(each) for each in results], **again).otoc, first.otoc)
    for as_text in platform.texts:
        for path, result in zip(files, results, strict=True):
            path.with_suffix(".txt").write_text(as_text(result))
        xr.testing.assert_allclose(analyze(folder, **again).otoc, first.otoc)


def test_every_form_of_the_results_gives_the_otoc_of_a_complex_sum(platform, tmp_path):
    model = dense.pauli_sum(3, (0.7, "XY", 1, 2), (0.4, "Y", 2), (-0.5, "YZ", 2, 3), (0.6, "X", 3), (0.9, "Z", 1))
    operator = dense.pauli_sum(3, (0.8, "Z", 1), (-0.5, "XY", 1, 2))
    options = {"dt": 0.5, "order": 1, "layers": 2, "seed": 1, "flip_readout": True, "dialect": platform.dialect}
    files = export(model, [0.5], operator, out=tmp_path, **options)
    results = run_all(platform, files)
    first = analyze(results, manifest=tmp_path, bit_order=platform.order)
    assert_otoc(first, dense.otoc(stepped(model, 0.5, operator, dt=0.5, order=1)))
    assert_every_form_gives(first, platform, files, results)


def test_sites_that_are_not_reached_and_whose_names_sort_wrongly(platform, tmp_path):
    """Only the bits 9, 10 and 11 of 40 are measured, and as text 10 comes before 9."""
    period = dense.brickwork(3, seed=5)
    wide = QuantumCircuit(40).compose(period, [9, 10, 11])
    files = export(wide, [1], "Y11", out=tmp_path, layers=2, seed=2, mitigate=False, dialect=platform.dialect)
    expected = np.ones((40, 3))
    expected[9:12] = dense.otoc(dense.amplitudes(period, 1, dense.pauli_sum(3, (1, "Y", 2))))
    results = run_all(platform, files)
    for as_value in platform.values:
        counts = [as_value(each) for each in results]
        assert_otoc(analyze(counts, manifest=tmp_path, bit_order=platform.order), expected)


def test_folded_circuits_of_two_chains_keep_their_gates(platform, tmp_path):
    chains = [XXZ([0.9, -0.4], transverse=0.5), XXZ([-1.3, 0.2], transverse=0.5)]
    with pytest.warns(UserWarning, match="will cancel the folded gates"):
        files = export(
            chains, [0.25], "X1", out=tmp_path, layers=4, seed=3, mitigate="extrapolate", dialect=platform.dialect
        )
    plain, *folded = (
        platform.pairs(tmp_path / f"{name}.qasm")
        for name in ("signal_t001_chain001_layer001", *(f"folded_signal_t001_chain001_layer00{k}" for k in (1, 2)))
    )
    assert sum(folded) == 2 * plain + 2 * (plain - 2)  # Each gate but the readout's is tripled in one of the two.
    result = analyze(run_all(platform, files), manifest=tmp_path, bit_order=platform.order, mitigate="extrapolate")
    operator = dense.pauli_sum(2, (1, "X", 1))
    expected = np.mean([dense.otoc(stepped(chain, 0.25, operator, dt=0.25, order=2)) for chain in chains], axis=0)
    assert result.agrees
    assert np.abs(result.otoc.values[0] - expected).max() < 0.1


def test_every_form_of_the_results_of_an_echo_gives_the_otoc(platform, tmp_path):
    """Only the bits 9, 10 and 11 of 13 are measured, so a mirrored or a sorted order shows."""
    period = dense.brickwork(3, seed=5)
    wide = QuantumCircuit(13).compose(period, [9, 10, 11])
    with pytest.warns(UserWarning, match="will cancel the whole of each calibration"):
        files = export(wide, [1], "Y11", out=tmp_path, protocol="echo", layers=36, seed=2, dialect=platform.dialect)
    assert platform.pairs(files[0]) == platform.pairs(files[1]) > 0
    results = run_all(platform, files)
    first = analyze(results, manifest=tmp_path, bit_order=platform.order)
    assert (first.agrees, first.mitigation) == (True, "none")  # No calibration has flipped anything.
    expected = np.ones((13, 3))
    expected[9:12] = dense.otoc(dense.amplitudes(period, 1, dense.pauli_sum(3, (1, "Y", 2))))
    assert (np.abs(first.otoc.values[0] - expected) <= 4 * first.otoc_error.values[0]).all()
    assert first.otoc_error.max() < 0.15
    assert_every_form_gives(first, platform, files, results)


@pytest.mark.filterwarnings("ignore:The dialect")
def test_pytket_cancels_the_calibration_of_an_echo_if_it_optimises_and_a_wrong_order_is_refused(tmp_path):
    pytket = Pytket()
    chain = XXZ([0.7, -1.1, 0.2])
    files = export(chain, [1], out=tmp_path, protocol="echo", dt=0.5, layers=36, seed=1, dialect="qasm2")
    signal, calibration = (pytket.compiled(file, level=2).n_2qb_gates() for file in files[:2])
    assert calibration < signal / 2
    results = run_all(pytket, files)
    with pytest.raises(InputError, match="counts of an echo need its --manifest"):
        analyze(results[0])
    with pytest.raises(InputError, match='bit_order="system_first"'):
        analyze([each.get_counts() for each in results], manifest=tmp_path, bit_order="system_last", reference=False)


def test_pytket_cancels_the_folds_if_it_optimises_and_its_order_is_asked_for_and_named(tmp_path):
    pytket = Pytket()
    with pytest.warns(UserWarning, match="optimisation_level=0"):
        files = export(XXZ([0.7, -1.1]), [0.5], out=tmp_path, layers=4, seed=1, mitigate="extrapolate", dialect="qasm2")
    folded = tmp_path / "folded_signal_t001_layer001.qasm"
    assert pytket.compiled(folded, level=1).n_2qb_gates() <= pytket.pairs(files[0]) < pytket.pairs(folded)
    counts = [result.get_counts() for result in run_all(pytket, files)]
    with pytest.raises(InputError, match="pytket if the bits start with site 1 of the ancilla"):
        analyze(counts, manifest=tmp_path)
    with pytest.warns(AccuracyWarning, match='bit_order="pytket"'):
        assert not analyze(counts, manifest=tmp_path, bit_order="system_first").agrees
